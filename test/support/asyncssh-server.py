"""AsyncSSH's server on loopback: asyncssh-server.py PORT HOST_KEY AUTHORIZED_KEYS. It serves its working folder."""

import asyncio
import sys
import warnings

warnings.simplefilter("ignore")
import asyncssh


async def main(port, host_key, authorized_keys):
    await asyncssh.listen(
        "127.0.0.1",
        int(port),
        server_host_keys=[host_key],
        authorized_client_keys=authorized_keys,
        sftp_factory=True,
    )
    print("Server listening", file=sys.stderr, flush=True)
    await asyncio.Future()


asyncio.run(main(*sys.argv[1:]))
