"""HDF5 and .npy, checked with h5py and NumPy themselves."""

import sys
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
from pictures import cat, face, save
from systems import needs

from denoise_cli import add_noise, psnr, restore

CLEAN = np.stack([face(48) + np.uint16(9 * step) for step in range(7)]) * np.uint16(12)
NOISY = add_noise(CLEAN.reshape(-1, 48), 0.1, seed=0).reshape(CLEAN.shape)
RESTORED = np.stack([restore(plane).image for plane in NOISY])
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def nexus(name, **options):
    with h5py.File(name, "w") as file:
        data = file.create_dataset("entry/detector/data", data=NOISY, **options)
        data.attrs["units"], file["entry"].attrs["NX_class"] = "counts", "NXentry"
        file["entry/angles"], file["entry/positions"] = np.arange(7.0), np.ones((99, 3))
        file["entry/data/data"], file["alias"] = data, h5py.SoftLink("/entry/detector")
    return name


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"chunks": (3, 16, 16), "compression": "gzip", "shuffle": True},
        {"dtype": ">u2"},
        {"scaleoffset": 0},
        dict(hdf5plugin.Bitshuffle()),
    ],
)
@pytest.mark.parametrize("words", [["--in-place"], ["--in-place", "--dataset", "alias/data"]])
def test_only_the_chosen_samples_change(cli, options, words):
    with h5py.File(nexus("a.nxs", **options)) as file:
        data = file["entry/data/data"]
        before = (data.dtype, data.chunks, data._filters)
    cli("restore", "a.nxs", *words)
    with h5py.File("a.nxs") as file:
        data = file["entry/data/data"]
        np.testing.assert_array_equal(data, RESTORED)
        assert (data.dtype, data.chunks, data._filters) == before
        assert (data.attrs["units"], file["entry"].attrs["NX_class"], file["entry/angles"][6]) == (
            "counts",
            "NXentry",
            6,
        )


def test_several_images_are_listed(cli):
    with h5py.File(nexus("a.h5"), "a") as file:
        file["flat"] = NOISY[0]
    cli("restore", "a.h5", check=False).one_error(1, "--dataset", "data (7, 48, 48)", "/flat (48, 48)")
    cli("restore", "a.h5", "--dataset", "dark", check=False).one_error(1, "no image dataset dark")
    cli("detect", "a.h5", "--dataset", "flat")
    cli("restore", "a.h5", "--dataset", "flat", "--mask", "a.mask.h5")
    with h5py.File("a.restored.h5") as file:
        np.testing.assert_array_equal(file["flat"], RESTORED[0])
        np.testing.assert_array_equal(file["entry/data/data"], NOISY)


@pytest.mark.parametrize("dataset", ["linked/detector/data", "soft", "virtual", "raw"])
def test_nothing_is_written_through_to_another_file(cli, dataset):
    before = Path(nexus("frames.h5")).read_bytes()
    layout = h5py.VirtualLayout(NOISY.shape, NOISY.dtype)
    layout[:] = h5py.VirtualSource("frames.h5", "entry/detector/data", NOISY.shape)
    with h5py.File("master.h5", "w") as file:
        file["linked"], file["soft"] = (
            h5py.ExternalLink("frames.h5", "entry"),
            h5py.SoftLink("/linked/data/data"),
        )
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("raw", (9, 9), "u1", external=[("frames.h5", 0, 81)])
    cli("restore", "master.h5", "--dataset", dataset, "--in-place", check=False).one_error(1, "frames.h5")
    assert Path("frames.h5").read_bytes() == before


def test_a_lossy_filter_is_not_allowed_to_change_sound_samples(cli):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("x", data=NOISY / np.float32(7), **hdf5plugin.Zfp(rate=8))
    cli("restore", "a.h5", "--mask", save("mask.png", face(48) < 20), check=False).one_error(1, "lossy")


@pytest.mark.parametrize(
    "array",
    [
        NOISY[0],
        NOISY,
        np.asfortranarray(NOISY),
        NOISY[:6].reshape(2, 3, 48, 48).astype(">f4"),
        add_noise(cat(48), 0.1, seed=0),
        NOISY[0, ..., None],
    ],
)
def test_npy_keeps_its_shape_and_type(cli, array):
    np.save("a.npy", array)
    cli("restore", "a.npy")
    planes = [array] if array.shape[-1] < 4 else array.reshape(-1, 48, 48)
    expected = np.array([restore(plane).image for plane in planes], array.dtype).reshape(array.shape)
    np.testing.assert_array_equal(np.load("a.restored.npy"), expected, strict=True)
    assert float(cli("psnr", "a.restored.npy", "a.npy").out) < 20


def test_a_pickle_is_never_loaded(cli):
    np.save("a.npy", np.array([[print, 1]], object))
    cli("restore", "a.npy", check=False).one_error(1, "a.npy", "object")


def test_data_files_among_pictures_are_passed_over(cli):
    save("mixed/a.png", face(48))
    save("mixed/a.tga", face(48))
    np.save("mixed/weights.npy", NOISY[0])
    nexus("mixed/model.h5")
    Path("mixed/run.fit").write_bytes(b"a fitness tracker's")

    def inputs(*words):
        return [
            Path(record["input"]).name for record in cli("detect", *words, "-o", "out/", "--json").records
        ]

    assert inputs("mixed") == inputs("mixed/*") == ["a.png"]
    assert inputs("mixed/*.npy") == ["weights.npy"]
    Path("mixed/a.png").unlink(), Path("mixed/a.tga").unlink()
    assert inputs("mixed") == ["model.h5", "weights.npy"]
    assert psnr(np.load("out/weights.npy") > 0, restore(NOISY[0]).mask) == np.inf


@pytest.mark.parametrize(("module", "name"), [("h5py", "a.h5"), ("astropy", "a.fits")])
def test_a_missing_extra_gives_the_command(cli, monkeypatch, module, name):
    cli("restore", save("a.png", face(48)), "-o", name)
    monkeypatch.setitem(sys.modules, module, None)
    cli("restore", name, check=False).one_error(1, name, f"-m pip install {module}")
    cli("restore", "a.png", "-o", name, check=False).one_error(1, f"-m pip install {module}")


@pytest.mark.parametrize(
    ("fill", "attributes", "gaps"),
    [
        (9.96921e36, {}, [9.96921e36]),
        (None, {"missing_value": -999}, [-999]),
        (-1, {"_FillValue": -1, "missing_value": [-998, -999]}, [-1, -998, -999]),
    ],
)
def test_every_way_to_declare_nodata(cli, fill, attributes, gaps):
    data = NOISY[0].astype("f4")
    data[::5, ::7] = np.resize(gaps, data[::5, ::7].shape)
    with h5py.File("a.nc", "w") as file:
        file.create_dataset("data", data=data, fillvalue=fill).attrs.update(attributes)
    cli("restore", "a.nc", "-o", "b.nc")
    with h5py.File("b.nc") as file:
        after = file["data"][()]
    np.testing.assert_array_equal(after[::5, ::7], data[::5, ::7])
    after[::5, ::7] = CLEAN[0, ::5, ::7]
    assert psnr(CLEAN[0], after) > 35


def test_a_fill_value_of_zero_is_no_nodata(cli):
    cli("restore", nexus("a.h5", fillvalue=0), "-o", "b.npy")
    np.testing.assert_array_equal(np.load("b.npy"), RESTORED)


def test_a_master_files_pixel_mask_is_not_its_image(cli):
    with h5py.File("master.h5", "w") as file:
        file["entry/data/data_1"] = h5py.ExternalLink(nexus("frames.h5"), "entry/data/data")
        file["entry/detector/pixel_mask"] = np.eye(48, dtype="u4")
    cli("restore", "master.h5", "--in-place", check=False).one_error(1, "master.h5", "frames.h5")
    cli("detect", "master.h5", "--dataset", "entry/detector/pixel_mask")


@pytest.mark.parametrize(("frames", "chunks"), [(3, None), (7, (48, 48, 2))])
def test_velox_keeps_its_frames_on_the_last_axis(cli, frames, chunks):
    with h5py.File("a.emd", "w") as file:
        file["Version"] = [b'{"format": "Velox"}']
        file.create_dataset("Data/Image/0a/Data", data=NOISY[:frames].transpose(1, 2, 0), chunks=chunks)
    cli("restore", "a.emd", "--in-place")
    with h5py.File("a.emd") as file:
        np.testing.assert_array_equal(file["Data/Image/0a/Data"], RESTORED[:frames].transpose(1, 2, 0))


def test_a_user_block_and_odd_neighbours_are_no_refusal(cli):
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file["image"], file[b"\xb0C"] = NOISY[0], [1.0]
        (three_bytes := h5py.h5t.STD_I32LE.copy()).set_precision(24)
        three_bytes.set_size(3)
        h5py.h5d.create(file.id, b"counter", three_bytes, h5py.h5s.create_simple((9, 9)))
    with Path("a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3")
    cli("restore", "a.mat", "--in-place")
    assert Path("a.mat").read_bytes().startswith(b"MATLAB 7.3")
    with h5py.File("a.mat") as file:
        np.testing.assert_array_equal(file["image"], RESTORED[0])


def test_chunks_that_were_never_written_stay_so(cli):
    for name, frames in (("a.h5", 20), ("endless.h5", 10**9)):
        with h5py.File(name, "w") as file:
            file.create_dataset("data", (frames, 48, 48), "u2", chunks=(1, 48, 48))[1] = NOISY[0]
    cli("restore", "a.h5", "--in-place")
    with h5py.File("a.h5") as file:
        assert file["data"].id.get_num_chunks() == 1
        np.testing.assert_array_equal(file["data"][1], RESTORED[0])
    cli("restore", "endless.h5", check=False).one_error(1, "never written", "--max-pixels")


@pytest.mark.parametrize("bands", [2, 4])
def test_a_last_band_is_alpha_only_with_a_word(cli, bands):
    np.save("a.npy", stored := NOISY[:bands].transpose(1, 2, 0))
    assert "--no-alpha-channel" in cli("restore", "a.npy").err
    np.testing.assert_array_equal(np.load("a.restored.npy")[..., -1], stored[..., -1])
    assert "warning" not in cli("restore", "a.npy", "--alpha-channel").err
    assert "warning" not in cli("restore", "a.npy", "--no-alpha-channel", "--in-place").err
    np.testing.assert_array_equal(np.load("a.npy"), restore(stored, alpha_channel=False).image)
    assert "--dataset has no effect" in cli("restore", "a.npy", "--dataset", "x").err


@needs(sys.platform == "linux", "/proc")
@pytest.mark.parametrize(
    "options", [{}, {"locking": False}, {"locking": False, "userblock_size": 1024}, {"libver": "latest"}]
)
def test_a_file_that_is_being_written_is_refused(cli, options):
    with h5py.File("live.h5", "w", **options) as file:
        file["data"] = add_noise(face(48), 0.1, seed=0)
        if "libver" in options:
            file.swmr_mode = True
        file.flush()
        cli("restore", "live.h5", "--in-place", check=False).one_error(1, "live.h5", "open for writing")
    assert cli("restore", "live.h5", "--in-place", "--json").records[0]["noisy"]


def test_a_reader_or_an_old_librarys_stale_flag_is_no_refusal(cli):
    with h5py.File("old.h5", "w", libver="earliest") as file:
        file["data"] = add_noise(face(48), 0.1, seed=0)
    data = Path("old.h5").read_bytes()
    Path("old.h5").write_bytes(data[:20] + b"\1" + data[21:])
    with h5py.File("old.h5"):
        assert cli("restore", "old.h5", "--json").records[0]["noisy"]
