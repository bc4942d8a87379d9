// Where the background process is found, from any login of its user.
import { readFileSync } from 'node:fs';
import { hostname, tmpdir } from 'node:os';
import { join } from 'node:path';
import { orNone } from '../../base/errors';
import { isPrivateFolder, type Paths } from '../../system/paths';

/** Leaves room in a socket's path for the longest name that is put there. */
const MAX_FOLDER_BYTES = 68;

/** FNV-1a: this only tells folders apart, and node:crypto is slow to load. */
function shortHash(text: string): string {
  let hash = 0x811c9dc5;
  for (const byte of Buffer.from(text)) hash = Math.imul(hash ^ byte, 0x01000193);
  return (hash >>> 0).toString(16);
}

/** A home may be shared between machines. Elsewhere than on Linux, a machine's name changes with its network. */
function machine(): string {
  const [id] = orNone(() => [readFileSync('/etc/machine-id', 'latin1').trim()]);
  return shortHash(id || (process.platform === 'linux' ? hostname() : ''));
}

const uid = process.getuid?.() ?? 'user';
const TEMPORARY = `/tmp/sshdeck-${uid}`;

/** Folders that outlast a logout, the best first. The runtime folder does not. */
export function persistentFolders({ state }: Paths): string[] {
  const own = join(state, `run-${machine()}`);
  return Buffer.byteLength(own) <= MAX_FOLDER_BYTES ? [own, TEMPORARY] : [TEMPORARY];
}

/** One process for each tunnels.toml, since names mean something only within a file. */
export const socketIn = (folder: string, { config }: Paths): string =>
  join(folder, `tunnels-${shortHash(config)}.sock`);

/** The first release listens only in the runtime folder of the login that started it. */
export function socketsToTry(paths: Paths): string[] {
  const runtime = [paths.runtime, `/run/user/${uid}/sshdeck`, join(tmpdir(), `sshdeck-${uid}`)];
  return [...new Set([...persistentFolders(paths), ...runtime])]
    .filter(isPrivateFolder)
    .map((folder) => socketIn(folder, paths));
}

export const recordPath = (paths: Paths): string =>
  socketIn(join(paths.state, `run-${machine()}`), paths).replace(/sock$/, 'json');
