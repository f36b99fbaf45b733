% Drive a bench from MATLAB or Octave, with beamseek on the PATH and bench.toml in this folder.
% Put your hardware in place of the three marked lines.

folder = tempname();
state = ['"' fullfile(folder, 'bench.state') '"'];
beams_file = fullfile(folder, 'beams.mat');
y_file = fullfile(folder, 'y.mat');

assert(system(['beamseek start bench.toml --state ' state]) == 0);
for stage = 1:10
    assert(system(['beamseek design ' state ' --out "' beams_file '"']) == 0);
    beams = load(beams_file);
    weights = conj(beams.W);  % the hardware gets the conjugate of W

    signals = exp(2i * pi * (0.5 * (0:7).' * sind(20) + rand()));  % hardware: a source at 20 degrees,
    noise = 0.2 * (randn(8, 1) + 1i * randn(8, 1));                % hardware: its noise,
    Y = 1e-3 * weights.' * (signals + noise);                      % hardware: each chain's sum

    save('-v7', y_file, 'Y');
    [status, text] = system(['beamseek update ' state ' "' y_file '" --json']);
    assert(status == 0, 'beamseek update failed: %s', text);
    result = jsondecode(text(find(text == '{', 1):end));  % MATLAB puts any warning in front
    fprintf('stage %d: %.2f +- %.2f degrees\n', stage, result.angles_deg, result.std_deg);
end
