import { join } from 'node:path';
import { machineId } from '../../system/machine';
import { isPrivateFolder, lastingSocketFolders, otherRuntimeFolders, type Paths } from '../../system/paths';

/** FNV-1a: this only tells folders apart, and node:crypto is slow to load. */
function shortHash(text: string): string {
  let hash = 0x811c9dc5;
  for (const byte of Buffer.from(text)) hash = Math.imul(hash ^ byte, 0x01000193);
  return (hash >>> 0).toString(16);
}

/** Paths include the machine's id, since a home folder may be shared between machines. */
const machine = (): string => shortHash(machineId());

/**
 * Folders for sockets that survive a logout, in order of preference. The runtime folder does not survive one.
 */
export function persistentFolders({ state }: Paths): string[] {
  return lastingSocketFolders(join(state, `run-${machine()}`));
}

export const handoverSocketIn = (folder: string, route: string): string =>
  join(folder, `forward-${shortHash(route)}`);

/** There is one daemon for each config folder, since tunnel names are unique only within one tunnels.toml. */
export const socketIn = (folder: string, { config }: Paths): string =>
  join(folder, `tunnels-${shortHash(config)}.sock`);

/**
 * Every path at which a daemon may be listening. The first release listens only in the runtime folder of the
 * login session that started it.
 */
export function socketsToTry(paths: Paths): string[] {
  const runtime = [paths.runtime, ...otherRuntimeFolders()];
  return [...new Set([...persistentFolders(paths), ...runtime])]
    .filter(isPrivateFolder)
    .map((folder) => socketIn(folder, paths));
}

export const recordPath = (paths: Paths): string =>
  socketIn(join(paths.state, `run-${machine()}`), paths).replace(/sock$/, 'json');
