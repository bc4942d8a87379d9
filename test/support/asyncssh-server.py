"""AsyncSSH's server on loopback. It serves its working folder, and runs commands there.

Its flags make it do what OpenSSH's server will not do on demand.
"""

import argparse
import asyncio
import json
import os
import sys
import warnings

warnings.simplefilter("ignore")
import asyncssh

parser = argparse.ArgumentParser()
for name in ("host_key", "authorized_keys"):
    parser.add_argument(name)
parser.add_argument("--script", help="a JSON file, read for each login: banner, wait_for, challenges")
parser.add_argument("--group-bits", type=int, help="the only group that group exchange offers")
parser.add_argument("--ignore-keep-alives", action="store_true")
parser.add_argument("--drop-while", help="a file; for each of its bytes, one session is closed instead of started")
args = parser.parse_args()


def log(line):
    print(line, file=sys.stderr, flush=True)


async def until_exists(path):
    while path and not os.path.exists(path):
        await asyncio.sleep(0.02)


class Server(asyncssh.SSHServer):
    def connection_made(self, connection):
        self.connection = connection
        self.script = json.load(open(args.script)) if args.script else {}
        self.challenges = self.script.get("challenges", [])

    async def begin_auth(self, username):
        if "banner" in self.script:
            self.connection.send_auth_banner(self.script["banner"])
            await until_exists(self.script.get("wait_for"))
        return True

    def auth_completed(self):
        log("Accepted login for tester")

    def kbdint_auth_supported(self):
        return "challenges" in self.script

    def get_kbdint_challenge(self, username, lang, submethods):
        if not self.challenges:
            return True
        text, *prompts = self.challenges.pop(0)
        return "", text, "", [(prompt, False) for prompt in prompts]

    async def validate_kbdint_response(self, username, responses):
        log(f"Answered {json.dumps(responses)}")
        await until_exists(self.script.get("wait_for"))
        return self.get_kbdint_challenge(username, "", "")

    def connection_requested(self, *_):
        return True

    def server_requested(self, *_):
        return True


async def run(process):
    pipe = asyncio.subprocess.PIPE
    child = await asyncio.create_subprocess_shell(process.command or "sh", stdin=pipe, stdout=pipe, stderr=pipe)

    async def copy(source, sink):
        while data := await source.read(65536):
            sink.write(data)
            await sink.drain()

    feeding = asyncio.ensure_future(copy(process.stdin, child.stdin))
    feeding.add_done_callback(lambda _: child.stdin.close())
    await asyncio.gather(copy(child.stdout, process.stdout), copy(child.stderr, process.stderr))
    process.exit(await child.wait())


def drop_sessions(path):
    start = asyncssh.channel.SSHServerChannel._start_session

    def start_or_drop(channel, *details, **named):
        left = os.path.getsize(path)
        if left == 0:
            return start(channel, *details, **named)
        os.truncate(path, left - 1)
        log("Dropped a session")
        channel.close()
        return None

    asyncssh.channel.SSHServerChannel._start_session = start_or_drop


async def main():
    options = {}
    if args.drop_while:
        drop_sessions(args.drop_while)
    if args.group_bits:
        groups = asyncssh.kex_dh._dh_gex_groups
        asyncssh.kex_dh._dh_gex_groups = [group for group in groups if group[0] == args.group_bits]
        options["kex_algs"] = ["diffie-hellman-group-exchange-sha256"]
    if args.ignore_keep_alives:
        asyncssh.SSHServerConnection._process_keepalive_at_openssh_dot_com_global_request = lambda *_: None
        asyncssh.channel.SSHChannel._process_keepalive_at_openssh_dot_com_request = lambda *_: None
    listener = await asyncssh.listen(
        "127.0.0.1",
        0,
        server_factory=Server,
        server_host_keys=[args.host_key],
        authorized_client_keys=args.authorized_keys,
        process_factory=run,
        sftp_factory=True,
        encoding=None,
        **options,
    )
    log(f"Server listening on port {listener.sockets[0].getsockname()[1]}.")
    await asyncio.Future()


asyncio.run(main())
