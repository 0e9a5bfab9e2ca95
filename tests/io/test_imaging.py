import numpy as np
import pytest

from scsrca._utils import log

from helpers import round_trip

OBJECTS = "Image,Nuclei,Nuclei,Cells,Cells\n"
FEATURES = "ImageNumber,ObjectNumber,AreaShape_Area,ObjectNumber,AreaShape_Area\n"
CELLS = "1,1,50.5,1,200.5\n1,2,61.5,2,230.5\n"
IDENTIFIERS = ["Image_ImageNumber", "Nuclei_ObjectNumber", "Cells_ObjectNumber"]


@pytest.mark.parametrize(
    ("objects", "header_row"),
    [(OBJECTS, None), (OBJECTS, 1), (OBJECTS, 2), (OBJECTS, [1, 2]), ("Image,Nuclei,,Cells,\n", None)],
)
def test_cellprofilers_two_header_rows_are_joined(read, objects, header_row):
    adata = read(objects + FEATURES + CELLS, header_row=header_row, annotations=IDENTIFIERS)
    assert adata.to_df().to_dict("list") == {
        "Nuclei_AreaShape_Area": [50.5, 61.5],
        "Cells_AreaShape_Area": [200.5, 230.5],
    }


def test_identifiers_in_x_are_pointed_out(read, monkeypatch):
    notices = []
    monkeypatch.setattr(log, "notice", notices.append)
    read(OBJECTS + FEATURES + CELLS)
    read(OBJECTS + FEATURES + CELLS, annotations=IDENTIFIERS)
    assert len(notices) == 1
    assert f"annotations={IDENTIFIERS}" in notices[0]


def test_a_row_of_data_does_not_tell_repeated_names_apart(read):
    with pytest.raises(ValueError, match="names 'a' more than once"):
        read("cell,a,a\nx,NA,high\ny,1,low\nz,2,low\n")


def test_a_row_of_units_can_be_joined(read):
    text = "cell,area,DNA\n,µm²,AU\nx,1,2\ny,3,4\nz,5,6\n"
    with pytest.raises(ValueError, match=r"header_row=\[1, 2\]"):
        read(text)
    assert list(read(text, header_row=[1, 2]).var_names) == ["area_µm²", "DNA_AU"]


@pytest.mark.parametrize("delimiter", ["\t", ",", ";"])
def test_qupaths_export(read, tmp_path, delimiter):
    labels = ["Image", "Object ID", "Object type", "Name", "Classification", "Parent", "ROI"]
    header = [*labels, "Centroid X µm", "Nucleus: Area", "Nucleus/Cell area ratio", "Cell: DAB OD mean"]
    rows = []
    for i in range(100):
        names = ["slide 1.svs", f"3e{i:06}-aa", "Cell", "", "Tumor: 1+" if i > 90 else "", "2", "Polygon"]
        rows.append([*names, f"{i}.25", "31.5", "0.4", "NaN" if i < 50 else "0.02"])
    text = "\n".join(delimiter.join(row) for row in [header, *rows])
    with pytest.warns(UserWarning, match="50 empty or missing"):
        adata = read(text, index="Object ID", annotations="Centroid X µm")
    adata = round_trip(adata, tmp_path, "h5ad")
    assert list(adata.var_names) == header[-3:]
    np.testing.assert_array_equal(adata.X[[0, -1]], [[31.5, 0.4, np.nan], [31.5, 0.4, 0.02]])
    last = adata.obs.loc["3e000099-aa"]
    assert (last["Classification"], last["Parent"], last["Centroid X µm"]) == ("Tumor: 1+", 2, 99.25)
