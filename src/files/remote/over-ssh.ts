import { Semaphore } from '../../base/async';
import { fromKey, pathKey } from '../../base/byte-path';
import { shellQuote } from '../../base/text';
import { RefusedError } from '../../ssh/errors';
import type { Link } from '../../ssh/pool';
import { runScript } from '../../ssh/remote-script';
import { type Remote, RemoteFileSystem } from './remote';

/** More than a transfer ever asks for at once, so that the window is never what holds it back. */
const SFTP_WINDOW = 48 * 1024 * 1024;
const NO_PROGRAM = 127;

/** OpenSSL is first because it uses the processor's SHA instructions, and coreutils often does not. */
function checksumScript(path: Buffer, length: number): Buffer {
  return fromKey(`f=${shellQuote(pathKey(path))}
test -f "$f" && test -r "$f" || exit 1
for sum in 'openssl dgst -sha256 -r' sha256sum 'shasum -a 256' sha256; do
  if $sum </dev/null >/dev/null 2>&1; then head -c ${length} <"$f" | $sum; exit; fi
done
exit ${NO_PROGRAM}
`);
}

/** A host's files. It takes over the link, and releases it when it is closed. */
export function filesOver(link: Link, subsystem = 'sftp', mayForwardAgent = false): RemoteFileSystem {
  const commands = new Semaphore(2);
  let id = link.name;
  let runsCommands = true;
  const remote: Remote = {
    label: link.name,
    get id() {
      return id;
    },
    async open(signal) {
      const connection = await link.connection(signal);
      const { user, hostName, port } = connection.host.options;
      id = `${user}@${hostName}:${port}`;
      // As in sftp(1), a name with a slash in it is a program to run.
      const channel = await (subsystem.includes('/')
        ? connection.execHelper(subsystem)
        : connection.subsystem(subsystem, mayForwardAgent));
      channel.window.fix(SFTP_WINDOW);
      channel.stderr.resume();
      return channel;
    },
    checksum: (path, length, signal) =>
      commands.run(async () => {
        if (!runsCommands) return undefined;
        try {
          const { output, status } = await runScript(
            await link.connection(signal),
            checksumScript(path, length),
            signal,
          );
          if (status === NO_PROGRAM) runsCommands = false;
          return status === 0 ? output.toString().match(/^[0-9a-f]{64}\b/m)?.[0] : undefined;
        } catch (error) {
          if (error instanceof RefusedError) return undefined;
          throw error;
        }
      }),
    release: () => link.release(),
  };
  return new RemoteFileSystem(remote);
}
