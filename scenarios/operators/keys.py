"""An operator's private key. It is made on the operator's own machine, and only its certificate leaves the folder."""

import os
import stat
import sys
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from ...agents.hosts.sockets.certificates import Identity
from ...grid.files.text import read_bytes
from ...grid.inputs import InputError
from . import interconnection

KEY = Path("private", "key.pem")
CERTIFICATE = "certificate.pem"


def make_key(folder: Path, overwrite: bool = False) -> Identity:
    file = folder / KEY
    if file.exists() and not overwrite:
        raise InputError(
            f"{file}: exists, and the other operators may know its certificate; to replace it, use --overwrite"
        )
    folder.mkdir(parents=True, exist_ok=True)
    file.parent.mkdir(mode=0o700, exist_ok=True)  # on Windows it is the folder that keeps others out
    (file.parent / ".gitignore").write_text("*\n", encoding="utf-8")
    identity = Identity.new()
    file.unlink(missing_ok=True)
    with open(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as opened:
        opened.write(identity.key_text())
    (folder / CERTIFICATE).write_text(identity.certificate_text, encoding="utf-8")
    return identity


def read_identity(folder: Path, region: interconnection.RegionEntry) -> Identity:
    """The folder's key, with the certificate by which the others know it."""
    file = folder / KEY
    if not file.is_file():
        raise InputError(
            f"{file}: there is no key. Make one with 'tieline key {folder}', and hand over its certificate"
        )
    if sys.platform != "win32" and stat.S_IMODE(file.stat().st_mode) & 0o077:
        raise InputError(f"{file}: others may read this key. If nobody has, run: chmod 600 {file}")
    try:
        key = load_pem_private_key(read_bytes(file), password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(f"{file}: is not a private key in PEM with no password") from None
    certificate = x509.load_pem_x509_certificate(region.certificate.encode())
    if certificate.public_key() != key.public_key():
        cause = f"the certificate of region {region.label} is not that of the key in {file}"
        raise InputError(f"{folder / interconnection.FILE}: {cause}")
    return Identity(key, certificate)
