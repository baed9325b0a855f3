"""The Validation Network's layouts, read with netCDF-C."""

import h5py
import numpy as np
import pytest

from coincide.datasets.grtopr.export import grtopr, grtotmi
from support.ground import brisbane_gpm, brisbane_trmm, build_alone, grids, open_matchup, simulate
from support.real_data import real_file


def exported(layout, event, attrs):
    with open_matchup(layout.encode(event, attrs)) as file:
        assert file.data_model == "NETCDF3_CLASSIC"
        return {name: variable[...] for name, variable in file.variables.items()}, file.__dict__


def present(variables):
    return {name[5:] for name, value in variables.items() if name.startswith("have_") and value}


def test_names_are_the_networks():
    assert grtopr.file_name(*brisbane_trmm()) == "GRtoPR.IDR66.100206.69662.7.3_0.nc.gz"
    assert grtopr.file_name(*brisbane_gpm()) == "GRtoPR.IDR66.141206.4383.V05A.3_0.nc.gz"


def test_a_program_for_nasas_files_finds_the_same_offset():
    file, attrs = exported(grtopr, *brisbane_gpm())
    full = (file["n_gv_rejected"] == 0) & (file["n_2a25_z_rejected"] == 0) & (file["n_gv_expected"] > 0)
    assert (file["correctZFactor"] - file["threeDreflect"])[full].mean() == pytest.approx(2.60, abs=0.02)
    assert (len(file), len(attrs)) == (88, 17)
    assert file["atimeNearestApproach"].tobytes() == b"2014-12-06 09:50:51"
    assert file["timeSweepStart"][0] == 1417859309
    assert set(np.unique(file["rainType"])) == {-88, 100, 200, 300}
    with h5py.File(real_file("pps/2A-CS-*V05A.HDF5")) as granule:
        np.testing.assert_array_equal(
            granule["NS/Latitude"][:].ravel("F")[file["rayIndex"]], file["PRlatitude"]
        )


def test_special_values_are_used_as_in_nasas_own_file():
    file, _ = exported(grtopr, *brisbane_gpm())
    with open_matchup(real_file("ground/GRtoDPR*").read_bytes()) as real:
        names = ("topHeight", "GR_Z", "GR_Z_Max", "n_gr_expected", "ZFactorCorrected", "PrecipRate")
        theirs = [real[name][...] for name in names]
    ours = [
        file[n]
        for n in ("topHeight", "threeDreflect", "threeDreflectMax", "n_gv_expected", "correctZFactor", "rain")
    ]

    def patterns(top, *others):
        """The combinations of values in the volumes that were not matched."""
        return {tuple(row) for row in np.stack([top, *others], axis=-1)[top <= 0].tolist()}

    assert patterns(*ours) == patterns(*theirs)
    assert (ours[2][ours[1] > -100] >= 15).all()
    assert ((file["correctZFactor"] > 0) & (file["correctZFactor"] < 18)).any(), "the middle gate is written"


def test_what_a_subset_lacks_is_flagged_and_filled():
    file, attrs = exported(grtopr, *brisbane_trmm())
    assert present(file) == {"threeDreflect", "correctZFactor", "BBheight", "status", "rainFlag", "rainType"}
    for name in ("rain", "n_2a25_r_rejected", "GR_Zdr", "GR_HID", "n_gv_zdr_rejected", "landOceanFlag"):
        assert (file[name] == -888).all(), name
    assert (attrs["PR_Version"], attrs["PR_1C21_file"]) == (7, "Unspecified")
    assert ((file["rainFlag"] & 2) > 0).sum() == 568


def test_every_trmm_product_and_polarimetric_field_reaches_the_file(tmp_path):
    simulate(tmp_path, ["2A25", "2A23", "1C21", "2B31"], quantities=("DBZH", "ZDR", "RATE", "HID"))
    event, settings = build_alone("grtopr", [tmp_path])
    file, attrs = exported(grtopr, event, settings)
    assert {"GR_Zdr", "GR_rainrate", "GR_HID", "dBZnormalSample", "nearSurfRain_2b31"} <= present(file)
    np.testing.assert_allclose(file["nearSurfRain_2b31"], 2 * file["nearSurfRain"])
    assert file["GR_ZdrMax"].max() == np.nanmax(grids(event, "GR")["zdr_max"])
    assert (file["GR_HID"].sum(axis=-1) == file["n_gv_expected"]).all()
    assert (attrs["GV_UF_RR_field"], "simulated" in attrs) == ("RATE", True)
    assert grtopr.encode(event, settings) == grtopr.encode(event, settings)


@pytest.mark.parametrize(
    ("product", "ending"), [("2A12", ".7.1_0.nc.gz"), ("2A.GPM.GMI.GPROF", ".V07A.1_0.nc.gz")]
)
def test_a_radiometers_file_has_both_matches(product, ending, tmp_path):
    simulate(tmp_path, [product])
    event, settings = build_alone("grtotmi", [tmp_path])
    (file, _), sample = exported(grtotmi, event, settings), grids(event)
    assert grtotmi.file_name(event, settings).endswith(ending)
    assert len(file) == 53
    for name, stored in (("GR_Z_along_TMI", ""), ("GR_Z_VPR", "_vertical")):
        np.testing.assert_array_equal(
            np.where(file[name] < -99, np.nan, file[name]), sample[f"ground_reflectivity{stored}"]
        )
    np.testing.assert_array_equal(file["surfaceRain"], sample["surface_precipitation"][0])
    assert set(np.unique(file["surfaceType"])) <= {10, 20, 30}
    assert ("freezingHeight" in present(file)) == (product == "2A12")
