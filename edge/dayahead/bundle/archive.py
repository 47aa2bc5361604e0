"""Read and write the bundle file: a zip of the manifest, ONNX graphs and the starting facts."""

import hashlib
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel, ValidationError

from dayahead.basics.errors import BundleError
from dayahead.basics.files import replacing
from dayahead.bundle.manifest import FORMAT_VERSION, Manifest, TrainedFor
from dayahead.facts import Learned
from dayahead.quality.impossible import MOST_GROWTH
from dayahead.site import Site

MANIFEST = "manifest.json"
SEAL = "manifest.sha256"
LIBRARY = "library.json"
LARGEST_UNPACKED_BYTES = 50_000_000
# What a damaged zip file, or damaged JSON in it, can raise.
UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError)


class _Header(BaseModel):
    format_version: int


@dataclass(frozen=True)
class Bundle:
    """`files` holds the graphs and the library, as the manifest's checksums describe them."""

    manifest: Manifest
    files: dict[str, bytes]

    @classmethod
    def of(cls, manifest: Manifest, graphs: dict[str, bytes], learned: Learned) -> "Bundle":
        files = {**graphs, LIBRARY: learned.model_dump_json().encode()}
        checksums = {name: _sha256(content) for name, content in sorted(files.items())}
        return cls(manifest.model_copy(update={"sha256": checksums}), files)

    @property
    def id(self) -> str:
        """The last training day and a digest of the files, the same in every release."""
        digest = _sha256("".join(sorted(self.manifest.sha256.values())).encode())
        return f"{self.manifest.training.last}-{digest[:8]}"

    def learned(self) -> Learned:
        try:
            return Learned.model_validate_json(self.files[LIBRARY])
        except (KeyError, ValidationError) as error:
            raise BundleError(f"bundle {self.id}: its day library is unreadable: {error}") from None

    def check_fits(self, site: Site) -> None:
        trained, given = self.manifest.site.model_dump(), TrainedFor.of(site).model_dump()
        # A plant may grow. A capacity that is far off is in another unit, or another plant's.
        if (
            1 / MOST_GROWTH
            <= (given["capacity_kw"] or 1) / (trained["capacity_kw"] or 1)
            <= MOST_GROWTH
        ):
            del trained["capacity_kw"]
        differences = [
            f"{key} = {trained[key]!r}, but the site file has {given[key]!r}"
            for key in trained
            if trained[key] != given[key]
        ]
        if differences:
            raise BundleError(
                f"bundle {self.id} was trained with {'; '.join(differences)}. "
                "Train a bundle from this site file."
            )

    def changed_keys(self, site: Site) -> list[str]:
        """What the site file now says of the plant, and training didn't have. It takes effect."""
        trained: dict[str, object] = {"capacity_kw": self.manifest.site.capacity_kw}
        now: dict[str, object] = {"capacity_kw": site.site.capacity_kw}
        if array := self.manifest.array:
            for keys, each in ((trained, array), (now, array.at(site.site))):
                plane, *others = each.planes
                facing = {"tilt": plane.tilt, "azimuth": plane.azimuth}
                keys |= {"planes": each.planes} if others or site.site.planes else facing
                keys |= {"horizon": each.horizon}
        return [
            f"site.{key} has changed since bundle {self.id} was trained. The new value is in use; "
            "retrain when there is history with it"
            for key in now
            if now[key] != trained.get(key)
        ]


def write_bundle(bundle: Bundle, path: Path) -> None:
    """Equal bundles give equal bytes, and a failed write leaves the old file in place."""
    manifest = bundle.manifest.model_dump_json(indent=1).encode()
    entries = {MANIFEST: manifest, SEAL: _sha256(manifest).encode()}
    with replacing(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for name, content in (entries | dict(sorted(bundle.files.items()))).items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 9)


def read_bundle(path: Path | str) -> Bundle:
    try:
        with zipfile.ZipFile(path) as archive:
            if unpacked_bytes(archive) > LARGEST_UNPACKED_BYTES:
                raise ValueError(f"it unpacks to over {LARGEST_UNPACKED_BYTES // 10**6} MB")
            text = archive.read(MANIFEST)
            if (version := _Header.model_validate_json(text).format_version) > FORMAT_VERSION:
                raise BundleError(
                    f"{path}: bundle format {version} is newer than this release's "
                    f"({FORMAT_VERSION}). Upgrade dayahead on this machine."
                )
            _verify(MANIFEST, text, archive.read(SEAL).decode())
            manifest = Manifest.model_validate_json(text)
            if strange := [n for n in manifest.sha256 if not re.fullmatch(r"\w[\w.-]*", n)]:
                raise ValueError(f"it names {strange[0]!r:.60}, which is not a file inside it")
            files = {name: archive.read(name) for name in manifest.sha256}
            for name, content in files.items():
                _verify(name, content, manifest.sha256[name])
            return Bundle(manifest, files)
    except OSError as error:
        raise BundleError(f"{path}: can't read the bundle: {error.strerror or error}.") from None
    except UNREADABLE as error:
        raise BundleError(
            f"{path}: not a dayahead bundle, or damaged: {error}. Copy or train it again."
        ) from None


def unpacked_bytes(archive: zipfile.ZipFile) -> int:
    return sum(entry.file_size for entry in archive.infolist())


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _verify(name: str, content: bytes, checksum: str) -> None:
    if _sha256(content) != checksum:
        raise ValueError(f"{name} fails its checksum")
