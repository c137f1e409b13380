"""Small files built without msalign's writer, so that the readers are tested on their own."""

import base64
import csv
import zlib

import numpy as np
import pyopenms
from scipy.io import netcdf_file

MZ, INTENSITY = "MS:1000514", "MS:1000515"
PRECISIONS = {"<f8": "MS:1000523", "<f4": "MS:1000521", "<i4": "MS:1000519", "<i8": "MS:1000522"}


def cv(accession, value="", **attributes):
    more = "".join(f' {key}="{text}"' for key, text in attributes.items())
    return f'<cvParam cvRef="MS" accession="{accession}" value="{value}"{more}/>'


def encoded(kind, data, terms):
    text = data if isinstance(data, str) else base64.b64encode(data).decode()
    return f"<binaryDataArray>{terms}{cv(kind)}<binary>{text}</binary></binaryDataArray>"


def array(kind, values, dtype="<f8", deflate=False):
    data = np.asarray(values, dtype).tobytes()
    terms = cv(PRECISIONS[dtype]) + cv("MS:1000574" if deflate else "MS:1000576")
    return encoded(kind, zlib.compress(data) if deflate else data, terms)


def spectrum(time=1, *, level=1, unit="UO:0000010", terms="", arrays=None, name=None, length=2):
    if arrays is None:
        arrays = array(MZ, [100, 200]) + array(INTENSITY, [5, 7])
    stated = "" if level is None else cv("MS:1000511", level)
    stamp = "" if time is None else cv("MS:1000016", time, unitAccession=unit)
    return (
        f'<spectrum id="{name or f"scan={time}"}" defaultArrayLength="{length}">{stated}{terms}'
        f"<scanList><scan>{stamp}</scan></scanList>"
        f"<binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>\n"
    )


def mzml(folder, *spectra, header="", prolog=""):
    path = folder / "run.mzML"
    path.write_text(
        f'{prolog}<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">{header}<run id="r">'
        f'<spectrumList count="99">{"".join(spectra)}</spectrumList></run></mzML>'
    )
    return path


def mzxml(folder, scans):
    path = folder / "run.mzXML"
    path.write_text(f"<mzXML><msRun>{scans}</msRun></mzXML>")
    return path


def peaks(*values, attributes=""):
    text = base64.b64encode(np.array(values, ">f4").tobytes()).decode()
    return f'<peaks precision="32" {attributes}>{text}</peaks>'


def andi(folder, attributes=None, **variables):
    path = folder / "run.cdf"
    variables = {
        "scan_index": np.int32([0, 2]),
        "scan_acquisition_time": [1.0, 2.0],
        "mass_values": [100.0, 200.0, 150.0],
        "intensity_values": [5.0, 7.0, 9.0],
    } | variables
    with netcdf_file(path, "w") as dataset:
        for name, values in variables.items():
            values = np.asarray(values)
            dataset.createDimension(name, len(values))
            variable = dataset.createVariable(name, values.dtype, (name,))
            variable[:] = values
            for key, value in (attributes or {}).get(name, {}).items():
                setattr(variable, key, value)
    return path


def inventory(data):
    with (data / "formats" / "inventory.tsv").open() as stream:
        return list(csv.DictReader(stream, delimiter="\t"))


def openms(path):
    """The file as pyOpenMS reads it."""
    experiment = pyopenms.MSExperiment()
    reader = pyopenms.MzXMLFile() if ".mzxml" in path.name.lower() else pyopenms.MzMLFile()
    reader.load(str(path), experiment)
    return experiment
