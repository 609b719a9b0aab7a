"""`overlayd keygen` and `overlayd pubkey`."""

import os
import stat
import sys

from overlayd.errors import InputError


def keygen() -> None:
    """Print a new private key.

    With `overlayd keygen > home.key`, the file is given mode 0600.
    """
    from overlayd.daemon import keys

    _close_output_file_to_others()
    print(keys.encode_key(keys.generate_private_key()))


def _close_output_file_to_others() -> None:
    """The shell made the file with its umask; narrow that before the key goes in."""
    output = sys.stdout.fileno()
    found = os.fstat(output)
    if not stat.S_ISREG(found.st_mode) or not found.st_mode & 0o077:
        return
    if found.st_size == 0 and os.geteuid() in (0, found.st_uid):
        os.fchmod(output, 0o600)
    else:
        print("overlayd: warning: other users can read the file with this key", file=sys.stderr)


def pubkey() -> None:
    """Read a private key on standard input and print its public key.

    For example: overlayd pubkey < home.key
    """
    from overlayd.daemon import keys
    from overlayd.textfile import decode_text

    if sys.stdin.isatty():
        print("Paste the private key, then press Enter and Ctrl-D.", file=sys.stderr)
    data = sys.stdin.buffer.read(keys.MAX_KEY_FILE_BYTES + 1)
    try:
        if len(data) > keys.MAX_KEY_FILE_BYTES:
            raise InputError(f"more than {keys.MAX_KEY_FILE_BYTES:,} bytes is too much for a key")
        private_key = keys.decode_key(decode_text(data))
    except InputError as error:
        raise InputError(f"standard input: {error}") from None
    print(keys.encode_key(keys.public_key_of(private_key)))
