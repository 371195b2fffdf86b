"""Keys, self-signed certificates, and TLS that accepts only the certificates that it has been given.

No authority vouches for anybody. A peer is known by the exact bytes of its certificate, which is therefore *pinned*.
"""

import datetime
import secrets
import ssl
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.hazmat.primitives.serialization import Encoding, PrivateFormat
from cryptography.x509.oid import NameOID

# A pinned certificate ends when it is taken off the list. So it holds at any time that a peer's clock may show.
_VALID = datetime.datetime(2000, 1, 1), datetime.datetime(9999, 12, 31, 23, 59, 59)


class Identity(NamedTuple):
    key: PrivateKeyTypes  # which can be neither printed nor pickled
    certificate: x509.Certificate

    @classmethod
    def new(cls) -> Self:
        key = ec.generate_private_key(ec.SECP256R1())
        # OpenSSL finds a trusted certificate by its name, so no two may have the same.
        name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"tieline {secrets.token_hex(8)}")])
        unsigned = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), *_VALID)
        signs_no_other = x509.BasicConstraints(ca=False, path_length=None)
        return cls(key, unsigned.add_extension(signs_no_other, critical=True).sign(key, hashes.SHA256()))

    def key_text(self, password: bytes = b"") -> bytes:
        encryption = serialization.BestAvailableEncryption(password) if password else serialization.NoEncryption()
        return self.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, encryption)

    @property
    def certificate_text(self) -> str:
        return self.certificate.public_bytes(Encoding.PEM).decode()


class Trust:
    """What one process needs for its connections."""

    def __init__(self, own: Identity, pinned: Mapping[int, str]) -> None:
        """`pinned` has the text of each peer's certificate, by its number."""
        self._pinned = {number: ssl.PEM_cert_to_DER_cert(text) for number, text in pinned.items()}
        self.calling = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self.answering = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.answering.num_tickets = 0  # no session is resumed, so every caller shows its certificate
        # `ssl` takes a key only from a file. That one is of no use without this password, which stays in memory.
        password = secrets.token_hex(32).encode()
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "identity.pem")
            file.write_bytes(own.key_text(password) + own.certificate_text.encode())
            for context in (self.calling, self.answering):
                context.load_cert_chain(file, password=password)
        for context in (self.calling, self.answering):
            context.minimum_version = ssl.TLSVersion.TLSv1_3
            context.check_hostname = False
            context.verify_mode = ssl.CERT_REQUIRED
            context.verify_flags = ssl.VERIFY_X509_PARTIAL_CHAIN  # a certificate is trusted whoever has signed it
            for certificate in set(self._pinned.values()):
                context.load_verify_locations(cadata=certificate)

    def is_from(self, tls: ssl.SSLObject, number: int) -> bool:
        """The handshake has shown only that the peer is one of them all."""
        return number in self._pinned and tls.getpeercert(binary_form=True) == self._pinned[number]
