import bz2
import gzip
import shutil
import struct

import h5py
import netCDF4
import numpy as np
import pytest
import xradar

from coincide.errors import GranuleError, UsageError
from coincide.products.ground import volumes
from coincide.products.ground.names import parse_volume_name
from coincide.products.ground.sweeps import UnusableVolumeError, decoded, matchable
from support.real_data import real_file


def read(path, reach_km=100):
    granule = parse_volume_name(str(path), path.stat().st_size)
    with volumes.open_volume(granule) as contents:
        return contents.site(granule.satellite), [decoded(s, reach_km) for s in matchable(contents.scans)]


@pytest.fixture(scope="module")
def brisbane():
    return real_file("ground/IDR66_2014*")


def test_odim_equals_its_bytes_and_its_rays_begin_where_it_says(brisbane):
    site, sweeps = read(brisbane)
    with h5py.File(brisbane) as file:
        stored = file["dataset3/data1/data"][:, : len(sweeps[2].range_km)]
    np.testing.assert_array_equal(sweeps[2].fields["reflectivity"], np.where(stored, stored / 2 - 32, np.nan))
    assert (site.latitude, site.altitude_km, len(sweeps)) == (-27.7181, 0.175, 14)
    assert sweeps[0].azimuth_deg[:2].tolist() == [0, 1]
    assert str(sweeps[0].start).startswith("2014-12-06T09:48:29")


def test_odims_no_echo_code_and_inherited_attributes_are_read(brisbane, tmp_path):
    path = shutil.copyfile(brisbane, tmp_path / brisbane.name)
    with h5py.File(path, "r+") as file:
        own = file["dataset1/data1/what"].attrs
        own["nodata"], file["how"].attrs["beamwidth"] = 255.0, [1.6]
        file["dataset1/what"].attrs.update({key: own.pop(key) for key in ("gain", "offset")})
    changed, original = read(path)[1][0], read(brisbane)[1][0]
    np.testing.assert_array_equal(changed.fields["reflectivity"], original.fields["reflectivity"])
    assert (changed.beam_width_deg, original.beam_width_deg) == (1.6, 1.0)


@pytest.mark.parametrize(("suffix", "pack"), [(".gz", gzip.compress), (".bz2", bz2.compress)])
def test_a_packed_file_reads_as_the_plain_one(suffix, pack, brisbane, tmp_path):
    path = tmp_path / (brisbane.name + suffix)
    path.write_bytes(pack(brisbane.read_bytes()))
    np.testing.assert_array_equal(
        read(path)[1][5].fields["reflectivity"], read(brisbane)[1][5].fields["reflectivity"]
    )


def test_nexrads_split_cuts_count_once_and_its_codes_are_no_echo():
    site, sweeps = read(real_file("ground/KLBB*"))
    assert [round(sweep.elevation_deg, 1) for sweep in sweeps] == [
        0.5,
        1.5,
        2.4,
        3.4,
        4.3,
        6,
        9.9,
        14.6,
        19.5,
    ]
    least = {name: np.nanmin(values) for name, values in sweeps[0].fields.items()}
    assert least == pytest.approx({"reflectivity": -28.5, "zdr": -7.875, "rhohv": 0.20833}, abs=1e-4)
    assert (site.name, site.altitude_km) == ("KLBB", 1.029)


def test_an_old_nexrad_file_has_no_position_and_its_velocity_cuts_are_left_out():
    site, sweeps = read(real_file("ground/KLIX*"))
    assert (site, len(sweeps)) == (None, 14)


def turned_to_ppi(first_km=0, framed=True, order=">"):
    """NPOL's real RHIs, with the two angles of each ray changed so that they are sweeps."""
    data, records, at = gzip.decompress(real_file("ground/MC3E*").read_bytes()), [], 0
    while at < len(data):
        (size,) = struct.unpack_from(">I", data, at)
        words = np.frombuffer(data, ">i2", size // 2, at + 4).copy()
        words[32:36] = words[33], 64 * words[9], 1, 64 * words[9]
        fields = words[words[4] + 2 :][: 2 * words[words[4] - 1]]
        words[fields[1::2] + 1] = first_km
        if order == "<":
            text = [0, *(words[4] + 2 + np.arange(0, len(fields), 2))]
            words[text] = words[text].byteswap()
        frame = struct.pack(f"{order}I", size) * framed
        records += [frame, words.astype(f"{order}i2").tobytes(), frame]
        at += size + 8
    return b"".join(records)


@pytest.mark.parametrize(("framed", "order"), [(True, ">"), (False, ">"), (True, "<")])
def test_uf_gives_the_checked_reflectivity_at_its_true_range(framed, order, tmp_path):
    path = tmp_path / "NPOL_2011_0524_2356.uf"
    path.write_bytes(turned_to_ppi(first_km=2, framed=framed, order=order))
    site, sweeps = read(path)
    assert sweeps[0].sources == {
        "reflectivity": "CZ",
        "zdr": "DR",
        "kdp": "KD",
        "rhohv": "RH",
        "hydrometeors": "FH",
    }
    assert (site.latitude, site.longitude) == pytest.approx((36.5442, -97.1756), abs=1e-4)
    assert sweeps[0].range_km[0] == pytest.approx(2.075)
    rhi = xradar.io.open_uf_datatree(gzip.decompress(real_file("ground/MC3E*").read_bytes()), sweep=0)[
        "sweep_0"
    ]
    ours = sweeps[0].fields["reflectivity"][np.argsort(sweeps[0].azimuth_deg, kind="stable")]
    np.testing.assert_allclose(ours, rhi["DBZH"].values[:, : ours.shape[1]], atol=1e-4)


@pytest.mark.parametrize("damage", [lambda data: data[:-100], lambda data: data + b"something else"])
def test_uf_that_does_not_end_with_a_whole_record_is_corrupt(damage, tmp_path):
    path = tmp_path / "NPOL_2011_0524_2356.uf"
    path.write_bytes(damage(turned_to_ppi()))
    with pytest.raises(GranuleError, match="is corrupt"):
        read(path)


def write_cfradial(path, form, mode="azimuth_surveillance"):
    """Two sweeps of four rays, as Py-ART and LROSE write them."""
    modes = np.frombuffer(mode.encode().ljust(32, b"\0") * 2, "S1").reshape(2, 32)
    packed = np.arange(24, dtype="i2").reshape(8, 3) * 100
    packed[0, 0] = -32768
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, size in {"time": 8, "range": 3, "sweep": 2, "string_length": 32}.items():
            file.createDimension(name, size)
        for name, dims, values in (
            ("time", ("time",), np.arange(8.0)),
            ("range", ("range",), np.array([500, 1500, 2500], "f4")),
            ("azimuth", ("time",), np.tile(np.arange(0, 360, 90, "f4"), 2)),
            ("elevation", ("time",), np.repeat([1.5, 0.5], 4)),
            ("fixed_angle", ("sweep",), np.array([1.5, 0.5])),
            ("sweep_number", ("sweep",), np.array([0, 1], "i4")),
            ("sweep_start_ray_index", ("sweep",), np.array([0, 4], "i4")),
            ("sweep_end_ray_index", ("sweep",), np.array([3, 7], "i4")),
            ("sweep_mode", ("sweep", "string_length"), modes),
            ("latitude", (), np.array(-12.25)),
            ("longitude", (), np.array(231.0)),
            ("altitude", (), np.array(50.0)),
            ("radar_beam_width_h", (), np.array(0.9)),
            ("reflectivity", ("time", "range"), packed + 1),
            ("corrected_reflectivity", ("time", "range"), packed),
        ):
            fill = -32768 if values.dtype == "i2" else None
            file.createVariable(name, values.dtype, dims, fill_value=fill)[...] = values
        file["time"].units, file["corrected_reflectivity"].scale_factor = (
            "seconds since 2014-04-28T03:40:00Z",
            0.01,
        )
    return path


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_cfradial_is_read_with_its_sweeps_from_the_lowest(form, tmp_path):
    site, sweeps = read(write_cfradial(tmp_path / "CPOL_2014_0428_034000.nc", form))
    assert (site.longitude, sweeps[0].beam_width_deg, str(sweeps[0].start)[11:19]) == (-129, 0.9, "03:40:04")
    np.testing.assert_allclose([s.fields["reflectivity"][0] for s in sweeps], [[12, 13, 14], [np.nan, 1, 2]])


@pytest.mark.filterwarnings("ignore")
def test_cfradial_2_gives_the_volume_that_it_was_made_from(brisbane, tmp_path):
    path = tmp_path / "cfrad2.20141206_094829.000_IDR66_SUR.nc"
    xradar.io.to_cfradial2(xradar.io.open_odim_datatree(str(brisbane), sweep="sweep_1"), path)
    (sweep,), original = read(path)[1], read(brisbane)[1][1]
    ours = sweep.fields["reflectivity"][np.argsort(sweep.azimuth_deg)]
    np.testing.assert_array_equal(ours, original.fields["reflectivity"])


def test_rhi_scans_are_refused_in_those_words(tmp_path):
    for path in (
        real_file("ground/MC3E*"),
        write_cfradial(tmp_path / "A1B_20140428_034000.nc", "NETCDF4", "rhi"),
    ):
        with pytest.raises(UnusableVolumeError, match="only RHI scans"):
            read(path)


@pytest.mark.parametrize("pattern", ["IDR66_2014*", "KLIX*", "MC3E*"])
@pytest.mark.parametrize("kept", [0, 300])
def test_a_file_cut_short_is_named_as_corrupt(pattern, kept, tmp_path):
    whole = real_file(f"ground/{pattern}")
    (tmp_path / whole.name).write_bytes(whole.read_bytes()[:kept])
    with pytest.raises(GranuleError, match=f"{whole.name} is (corrupt|empty|damaged or cut short)"):
        read(tmp_path / whole.name)


def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(volumes, "MAX_BYTES", 1 << 20)
    (tmp_path / "KLIX20050828_180149.gz").write_bytes(gzip.compress(bytes(1 << 24)))
    with pytest.raises(GranuleError, match="the limit"):
        read(tmp_path / "KLIX20050828_180149.gz")


def test_without_xradar_the_extra_is_named(monkeypatch):
    monkeypatch.setattr(volumes, "find_spec", lambda name: None)
    with pytest.raises(UsageError, match=r"pip install '\.\[ground\]'"):
        volumes.require_xradar()
