"""Solvers' far fields, complex weights and other people's codebooks, each made here from one known array."""

import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.io import savemat

from controller import align
from controller.cli.codebook import command
from controller.plots.codebook import plot_patterns
from drivers import Codebook, InputError, open_radio
from drivers.codebook.importing import import_codebook
from drivers.codebook.save import save_codebook
from drivers.files.source import Hints

AIMS = [-40, -15, 5, 30]
ELEMENTS = np.arange(8)
WEIGHTS = np.exp(1j * np.pi * np.outer(np.sin(np.radians(AIMS)), ELEMENTS))
THETAS, PHIS = np.arange(0, 181, 5), np.arange(0, 361, 30)
CUT = np.arange(-180, 181, 5)


def field(beam, theta_deg, phi_deg=0):
    """The array lies along x and faces +z, with as strong a lobe behind."""
    across = np.sin(np.radians(theta_deg)) * np.cos(np.radians(phi_deg))
    return abs(WEIGHTS[beam] @ np.exp(-1j * np.pi * across * ELEMENTS)) + 1e-3


def gain_db(*where):
    return round(20 * np.log10(field(*where)), 3)


def lines(rows, separator=","):
    return "".join((row if isinstance(row, str) else separator.join(map(str, row))) + "\n" for row in rows)


def ffd(beam, separator=" ", thetas=THETAS, phis=PHIS, frequencies=(28,)):
    rows = [[thetas[0], thetas[-1], len(thetas)], [phis[0], phis[-1], len(phis)]]
    rows += [f"Frequencies {len(frequencies)}"] * bool(frequencies)
    for ghz in frequencies or [None]:
        own = beam if ghz in (28, None) else 0
        rows += [f"Frequency {ghz}e9"] * bool(ghz)
        rows += [[0.6 * field(own, t, p), 0, 0, -0.8 * field(own, t, p)] for t in thetas for p in phis]
    return lines(rows, separator)


def cst(beam, total="Abs(Dir.)[dBi   ]", level=gain_db, directions=None):
    head = f"Theta [deg.]  Phi   [deg.]  {total}   Abs(Theta)[dBi   ]  Phase(Theta)[deg.]  Abs(Phi  )[dBi   ]"
    directions = directions or [(t, p) for p in PHIS[:-1] for t in THETAS]
    rows = ([f"{t:8.3f}", f"{p:8.3f}", f"{level(beam, t, p):.3e}", -200, 0, 3, 90, 40] for t, p in directions)
    return lines([head + "  Phase(Phi  )[deg.]  Ax.Ratio[dB    ]", "-" * 150, *rows], "      ")


def msi(beam, gain="GAIN 15 dBi", separator=" ", tilt=0):
    losses = [20 * np.log10(8) - gain_db(beam, a) + 20 * (90 < a < 270) for a in range(360)]
    down = [min(30, (((a - tilt + 180) % 360 - 180) / 4) ** 2) for a in range(360)]
    cuts = ([[f"{a}.0", f"{abs(loss):.2f}"] for a, loss in enumerate(cut)] for cut in (losses, down))
    return lines(
        ["NAME Panel", gain, "", "HORIZONTAL 360", *next(cuts), "", "VERTICAL 360", *next(cuts)], separator
    )


FOLDERS = {
    "ffd": ("b{}.ffd", ffd),
    "ffd, commas": ("beam_{}_28GHz.ffd", lambda beam: ffd(beam, ", ", frequencies=())),
    "ffd, one cut": ("{}.FFD", lambda beam: ffd(beam, ";", CUT, [0])),
    "cst": ("farfield (f=28) [{}].txt", cst),
    "cst, volts": ("b{}.txt", lambda beam: cst(beam, "Abs(E   )[V/m   ]", field)),
    "cst, gain": ("b{}.txt", lambda beam: cst(beam, "Abs(Gain)[dB    ]")),
    "cst, linear": ("b{}.txt", lambda beam: cst(beam, "Abs(Grlz)[      ]", lambda *at: field(*at) ** 2)),
    "cst, one cut": ("b{}.txt", lambda beam: cst(beam, directions=[(t, 0) for t in CUT]).replace(".", ",")),
    "msi": ("panel_{}.msi", msi),
    "msi, dBd and tabs": (
        "p{}_v2.pln",
        lambda beam: msi(beam, "GAIN\t12.85" if beam else "GAIN 15 dBi", "\t"),
    ),
    "msi, tilted": ("p{}.msi", lambda beam: msi(beam, tilt=6)),
    "hfss": (
        "r{}.csv",
        lambda beam: lines(
            [
                "Phi[deg],Theta[deg],dB(GainTotal)",
                *([p, t, gain_db(beam, t, p)] for p in (0, 90) for t in CUT),
            ]
        ),
    ),
    "theta and phi": (
        "r{}.csv",
        lambda beam: lines(
            ["theta,phi,gain_dbi", *([t, p, gain_db(beam, t, p)] for p in PHIS for t in THETAS)]
        ),
    ),
}


def check(codebook, ids=range(4), aims=AIMS):
    assert [codebook.beam(beam).azimuth_deg for beam in ids] == pytest.approx(aims, abs=1.5)
    assert (len(codebook), codebook.layout) == (4, "ordered")


def folder_of(tmp_path, name, write):
    (tmp_path / "beams").mkdir()
    for beam in range(4):
        (tmp_path / "beams" / name.format(beam + 1)).write_text(write(beam))
    return tmp_path / "beams"


@pytest.mark.parametrize("form", FOLDERS)
def test_a_folder_of_far_fields(tmp_path, form):
    codebook = Codebook.load(folder_of(tmp_path, *FOLDERS[form]))
    check(codebook, range(1, 5))
    patterns = codebook.radiation
    relative_db = patterns.towards([20], [0])[:, 0] - patterns.gain_db.max()
    assert relative_db == pytest.approx([gain_db(beam, 20) - gain_db(2, 5) for beam in range(4)], abs=0.1)


def test_one_far_field_is_one_beam_even_if_called_phases(tmp_path, caplog):
    (tmp_path / "a.txt").write_text(cst(3))
    codebook = import_codebook(tmp_path / "a.txt", Hints(unit="deg"))
    assert [beam.azimuth_deg for beam in codebook.beams] == [30] and "one beam's pattern" in caplog.text
    with (
        pytest.raises(InputError, match="is a CST far field, not a recording"),
        open_radio(f"replay:{tmp_path}/a.txt"),
    ):
        pass


def test_files_named_by_angle_count_in_order(tmp_path):
    for beam, aim in enumerate(AIMS):
        (tmp_path / f"steer_{aim}.ffd").write_text(ffd(beam))
    assert sorted(beam.azimuth_deg for beam in Codebook.load(tmp_path).beams) == AIMS


def test_a_fine_sphere_is_thinned_until_it_can_be_saved(tmp_path):
    theta, phi = (grid.ravel() for grid in np.meshgrid(np.arange(0, 91), np.arange(0, 360, 2)))
    for beam, (off, turn) in enumerate([(20, 0), (20, 90), (40, 180)]):
        apart = np.abs(theta * np.exp(1j * np.radians(phi)) - off * np.exp(1j * np.radians(turn)))
        rows = np.c_[theta, phi, -np.minimum(apart**2 / 20, 30)]
        np.savetxt(tmp_path / f"{beam}.csv", rows, "%.4g", ",", header="theta,phi,gain")
    save_codebook(Codebook.load(tmp_path), tmp_path / "a.yaml")
    codebook = Codebook.load(tmp_path / "a.yaml")
    assert len(codebook.radiation.azimuth_deg) <= 10_000
    angles = [(beam.azimuth_deg, beam.elevation_deg) for beam in codebook.beams]
    np.testing.assert_allclose(angles, [(20, 0), (0, 20), (-40, 0)], atol=1.5)


def curves(name, angles, level, first="Theta [deg]", separator=","):
    keys = [(beam, phi) for beam in range(4) for phi in (0, 90)[: 1 + ("{phi}" in name)]]
    header = [f'"{name.format(beam=beam, phi=phi)}"' for beam, phi in keys]
    return lines(
        [[f'"{first}"', *header], *([a, *(level(b, a, phi) for b, phi in keys)] for a in angles)], separator
    )


def ns3_numerical(rotation=0):
    rows = [1, 1, 1, 1, rotation, *[1.5] * 361, 4]
    for beam in range(4):
        rows += [beam, 2, 2, *(field(beam, a - rotation) ** 2 for a in range(361))]
    return lines(zip(rows))


def ns3_mmwave(weights=WEIGHTS, rows=1):
    head = [
        "ns3::UniformPlanarArray",
        "AntennaHorizontalSpacing,0.500",
        f"NumColumns,{8 // rows}",
        f"NumRows,{rows}",
        "4",
        "8",
    ]
    return lines([*head, *([f"({w.real:f},{-w.imag:f})" for w in beam] for beam in weights)], ";")


def complex_cells(form, separator=",", weights=WEIGHTS, header=(), lead=lambda beam: []):
    rows = (
        [*lead(beam), *(form.format(w.real, w.imag, "+-"[int(w.imag < 0)], abs(w.imag)) for w in row)]
        for beam, row in enumerate(weights)
    )
    return lines([*header, *rows], separator)


def parts(real, imaginary, lead="beam", together=True):
    order = [(n, side) for n in range(8) for side in (0, 1)]
    order = order if together else sorted(order, key=lambda one: (-one[1], -one[0]))
    header = [lead, *((real, imaginary)[side].format(n + 5) for n, side in order)]
    return lines(
        [header, *([b, *((w[n].real, w[n].imag)[side] for n, side in order)] for b, w in enumerate(WEIGHTS))]
    )


def by_angle(first, name, level=gain_db, more=()):
    header = [first, *(name.format(beam=beam, aim=AIMS[beam]) for beam in range(4)), *more]
    return lines(
        [
            header,
            *([a, *(level(beam, a) for beam in range(4)), *(23.5 for _ in more)] for a in range(-90, 91, 5)),
        ],
        ";",
    )


MATLAB = "{0:.4f}{1:+.4f}i"
FILES = {
    "hfss curves": curves("dB(RealizedGainTotal) [] - Freq='28GHz' Phi='{phi}deg' n='{beam}'", CUT, gain_db),
    "hfss, linear and tabs": curves(
        "GainTotal_{beam} [] - Phi='0deg'", CUT, lambda *at: field(*at) ** 2, "Theta[deg]", "\t"
    ),
    "hfss, millivolts": curves("mag(rETotal) [mV] - $scan='{beam}rad'", CUT, field),
    "hfss, round z": curves(
        "dB(DirTotal) [] - Theta='90deg' n='{beam}'", range(0, 360, 5), gain_db, "Phi [deg]"
    ),
    "hfss rows": lines(
        [
            '"step [deg]","Freq [GHz]","Phi [deg]","Theta [deg]","dB(GainPhi) []","dB(GainTotal) []"',
            *(
                [b, f, p, t, -3, gain_db(b if f == 28 else 0, t, p)]
                for b in range(4)
                for f in (27, 28, 29)
                for p in (0, 180)
                for t in THETAS
            ),
        ]
    ),
    "ns-3 numerical": ns3_numerical(),
    "ns-3 numerical, turned": ns3_numerical(90),
    "ns-3 numerical, with a spike": ns3_numerical().replace(f"\n{field(0, 70) ** 2}\n", "\n5e13\n", 1),
    "ns-3 mmWave": ns3_mmwave(),
    "MATLAB": complex_cells(MATLAB),
    "MATLAB, a column a beam": complex_cells(MATLAB, "\t", 3 * WEIGHTS.T),
    "MATLAB, displayed": complex_cells("{0:.4f} {2} {3:.4f}i", "   "),
    "MATLAB, a real reference": complex_cells(MATLAB)
    .replace("1.0000+0.0000i", "1")
    .replace("1.0000-0.0000i", "1"),
    "decimal commas": complex_cells(MATLAB, ";").replace(".", ","),
    "numpy": complex_cells(" ({0:.18e}{1:+.18e}j)", " ", header=["# weights"]),
    "old numpy": complex_cells("({0:.6f}+{1:.6f}j)"),
    "pandas": complex_cells("({0}{1:+}j)", header=[",0,1,2,3,4,5,6,7"], lead=lambda beam: [beam]),
    "C++": complex_cells("({0:f},{1:f})", " "),
    "complex, named": complex_cells(
        MATLAB,
        header=["Bench 2", ["id", "note", *(f"w{n}" for n in ELEMENTS)]],
        lead=lambda beam: [beam, "ok"],
    ),
    "complex, named by beam": complex_cells(
        MATLAB, weights=WEIGHTS.T, header=[[f"beam{b}" for b in range(4)]]
    ),
    "parts": parts("re{:02}", "im{:02}"),
    "parts, apart": parts("Real_{}", "Imag_{}", "Beam ID", together=False),
    "parts, behind": parts("w{}_re", "w{}_im", ""),
    "parts, as functions": parts("Re(w{})", "Im(w{})"),
    "I and Q": parts("I{}", "Q{}", "id"),
    "parts, a row an element": lines(
        [
            "beam,element,real,imag",
            *([b, n, w.real, w.imag] for b in range(4) for n, w in enumerate(WEIGHTS[b])),
        ]
    ),
    "patterns": by_angle("Angle (deg)", "Beam {beam} gain (dBi)", more=["Temperature (C)"]),
    "patterns, gain_n": by_angle("az", "gain_{beam}"),
    "patterns over theta": by_angle("Theta [deg]", "Sector{beam} [dB]"),
    "patterns, linear": by_angle("azimuth", "B{beam} (linear)", lambda *at: field(*at) ** 2),
    "patterns, all above 0 dB": by_angle("angle", "{beam}", lambda *at: max(20, gain_db(*at) + 25)),
    "patterns by aim": by_angle("angle", "steer {aim} deg"),
    "patterns, a row a beam": lines(
        [["beam", *range(-90, 91, 5)], *([b, *(gain_db(b, a) for a in range(-90, 91, 5))] for b in range(4))]
    ),
    "patterns, by their values": "Rotation;left;inner;middle;right\n"
    + by_angle("angle", "").partition("\n")[2],
    "patterns, no header": by_angle("angle", "").partition("\n")[2],
    "patterns under their aims": by_angle("Angle", "{aim}°", more=["Temperature (C)"]),
    "patterns, a row a gain": lines(
        [
            "codeword,Freq (GHz),az,EIRP",
            *(
                [f"cw{b}", f, a, gain_db(b * (f == 28), a)]
                for b in range(4)
                for f in (27, 28, 29)
                for a in range(-90, 91, 5)
            ),
        ]
    ),
    "hfss, nested": curves("normalize(dB(GainTotal)) [] - Phi='0deg' n='{beam}'", CUT, gain_db),
    "Julia": complex_cells("{0:.4f} {2} {3:.4f}im", "\t"),
    "complex, after ids and angles": complex_cells(MATLAB, lead=lambda beam: [beam, AIMS[beam]]),
    "parts, by a letter": parts("w{}r", "w{}i"),
    "phases, a row an element": lines(
        [
            "beam,element,phase_deg",
            *([b, n, np.angle(w, True)] for b in range(4) for n, w in enumerate(WEIGHTS[b])),
        ]
    ),
    "theta from the zenith": lines(["id,θ,φ", *([b, 90, aim] for b, aim in enumerate(AIMS))]),
    "theta and phi": lines(
        [
            "Mode,BeamID,beam_theta,beam_phi",
            *([mode, b, abs(aim), 180 * (aim < 0)] for mode in ("RX", "TX") for b, aim in enumerate(AIMS)),
        ]
    ),
    "theta and phi, other names": lines(
        ["Phi (deg);Theta (deg);Beam", *([0, aim, b] for b, aim in enumerate(AIMS))], ";"
    ),
}


ANSWERS = {
    "hfss rows": "--frequency 28",
    "patterns, a row a gain": "--frequency 28",
    "MATLAB, a column a beam": "--beams-in columns",
    "patterns, by their values": "--beams-in columns --azimuth-column 1",
    "patterns, no header": "--beams-in columns --azimuth-column 1",
    "complex, after ids and angles": "--skip 2",
}


@pytest.mark.parametrize("form", FILES)
def test_one_file_of_all_beams_is_read_at_once_or_with_the_printed_option(here, form):
    (path := here / "a.txt").write_text(FILES[form])
    if form in ANSWERS:
        with pytest.raises(InputError, match=ANSWERS[form]):
            Codebook.load(path)
        CliRunner().invoke(command, f"import a.txt {ANSWERS[form]} -o a.yaml", catch_exceptions=False)
    check(Codebook.load("a.yaml" if form in ANSWERS else path))


@pytest.mark.parametrize("form", ["hfss curves", "ns-3 numerical", "ns-3 mmWave", "MATLAB", "patterns"])
def test_an_import_is_saved_plotted_simulated_and_searched(tmp_path, form):
    (tmp_path / "a.txt").write_text(FILES[form])
    save_codebook(Codebook.load(tmp_path / "a.txt"), tmp_path / "a.yaml")
    check(codebook := Codebook.load(tmp_path / "a.yaml"))
    assert plot_patterns(codebook, [], form).axes
    with open_radio(f"sim,codebook={tmp_path}/a.yaml,sigma=0.1,paths=1") as radio:
        chosen = codebook.position(align(radio, "bayes", sigma_db=0.1).beam)
        assert radio.true_rss_db()[chosen] > radio.true_rss_db().max() - 1


def test_a_table_of_angles_is_plotted_and_can_steer_an_array(tmp_path):
    (tmp_path / "a.csv").write_text(FILES["theta and phi"])
    (axes,) = plot_patterns(Codebook.load(tmp_path / "a.csv"), [], "").axes
    assert axes.collections[0].get_offsets()[:, 0].tolist() == AIMS
    assert import_codebook(tmp_path / "a.csv", Hints(elements="8x1")).radiation.values == pytest.approx(
        WEIGHTS
    )


def test_arrays_of_weights(tmp_path):
    np.save(tmp_path / "a.npy", WEIGHTS)
    savemat(tmp_path / "a.mat", {"F": WEIGHTS / 8, "fc": 28e9})
    np.savez(tmp_path / "a.npz", w_real=WEIGHTS.real, w_imag=WEIGHTS.imag)
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["W"] = WEIGHTS
    for name in ("a.npy", "a.mat", "a.npz", "b.h5"):
        assert Codebook.load(tmp_path / name).radiation.values == pytest.approx(WEIGHTS, abs=1e-3), name
    savemat(tmp_path / "two.mat", {"tx": WEIGHTS.conj(), "rx": WEIGHTS})
    with pytest.raises(InputError, match=r"'tx'.*'rx'.*--array"):
        Codebook.load(tmp_path / "two.mat")
    check(import_codebook(tmp_path / "two.mat", Hints(array="rx")))


def test_which_way_a_dft_runs_is_asked(tmp_path):
    np.save(tmp_path / "a.npy", np.exp(2j * np.pi * np.outer(ELEMENTS, np.arange(16)) / 16))
    with pytest.raises(InputError, match="--beams-in rows for 8 beams"):
        Codebook.load(tmp_path / "a.npy")
    assert len(import_codebook(tmp_path / "a.npy", Hints(beams_in="rows")).beams) == 8
    assert len(import_codebook(tmp_path / "a.npy", Hints(elements="16x1")).beams) == 8


def test_a_planar_array_is_not_read_as_a_line(tmp_path):
    row, column = np.divmod(np.arange(32), 8)
    steps = [(u, v) for v in (-0.4, 0.3) for u in (-0.5, 0.1, 0.6)]
    np.save(tmp_path / "a.npy", np.array([np.exp(1j * np.pi * (u * column + v * row)) for u, v in steps]))
    with pytest.raises(InputError, match="--elements 8x4"):
        Codebook.load(tmp_path / "a.npy")
    codebook = import_codebook(tmp_path / "a.npy", Hints(elements="8x4"))
    assert (codebook.radiation.geometry.columns, codebook.radiation.geometry.rows, len(codebook)) == (8, 4, 6)
    assert codebook.beam(5).elevation_deg == pytest.approx(np.degrees(np.arcsin(0.3)), abs=2)


def test_a_column_of_elements_steers_and_plots_in_elevation(tmp_path):
    (tmp_path / "a.txt").write_text(ns3_mmwave(rows=8))
    codebook = Codebook.load(tmp_path / "a.txt")
    assert [beam.elevation_deg for beam in codebook.beams] == pytest.approx(AIMS, abs=1.5)
    assert "elevation" in plot_patterns(codebook, [], "").axes[1].get_xlabel()


def test_a_side_and_a_frequency_can_be_chosen(tmp_path):
    (tmp_path / "a.csv").write_text("Mode,BeamID,theta,phi\nTX,1,10,0\nRX,1,30,90\nTX,2,0,0\nRX,2,0,0\n")
    beam = import_codebook(tmp_path / "a.csv", Hints(side="rx")).beam(1)
    assert (beam.azimuth_deg, beam.elevation_deg) == pytest.approx((0, 30))
    (tmp_path / "a.ffd").write_text(ffd(3, frequencies=(26, 28, 30)))
    assert import_codebook(tmp_path / "a.ffd", Hints(frequency=26.0)).beam(0).azimuth_deg == -40
    with pytest.raises(InputError, match="from 26 to 30 GHz"):
        import_codebook(tmp_path / "a.ffd", Hints(frequency=60.0))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ffd(0).rsplit("\n", 9)[0], "473 lines of fields"),
        (cst(0).replace("-200", "oops", 1), "line 3: .*8 numbers"),
        (msi(0).replace("\n7.0", "\n#"), "line 366: .*must be 2 numbers"),
        (ns3_numerical()[:-900], "sectors that it promises"),
        (lines(zip([1, 1, 1, 1, 0, 0, 8, 2, 1])) + lines([[1.0] * 181] * 800), "parametric"),
        (ns3_mmwave(WEIGHTS[:3]), "counts of beams"),
        (FILES["MATLAB"].replace("i", "k", 12), "not every cell is a weight"),
        (
            lines(["pan,re0,im0,re1,im1", *([a, 1, 0, 0.5, 0.5] for a in range(-90, 90))]),
            "the elements' response",
        ),
    ],
    ids=lambda value: value[:20] if len(value) < 50 else "",
)
def test_a_damaged_or_other_file_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        Codebook.load(tmp_path / "a.txt")


def test_a_cst_file_with_an_empty_total_gives_its_polarisations(tmp_path):
    head = "Theta [deg.]  Phi [deg.]  Abs(E   )[  ]  Abs(Theta)[  ]  Phase(Theta)[deg.]  Abs(Phi  )[  ]"
    (tmp_path / "a.txt").write_text(lines([head, *([t, 0, 0, field(3, t), 90, 0] for t in CUT)], "  "))
    assert Codebook.load(tmp_path / "a.txt").beam(0).azimuth_deg == 30
