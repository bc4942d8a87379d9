import { join } from 'node:path';
import { machineId } from '../../system/machine';
import { isPrivateFolder, lastingSocketFolders, otherRuntimeFolders, type Paths } from '../../system/paths';

/** FNV-1a: this only tells folders apart, and node:crypto is slow to load. */
function shortHash(text: string): string {
  let hash = 0x811c9dc5;
  for (const byte of Buffer.from(text)) hash = Math.imul(hash ^ byte, 0x01000193);
  return (hash >>> 0).toString(16);
}

/** A home may be shared between machines. */
const machine = (): string => shortHash(machineId());

/** Folders that outlast a logout, the best first. The runtime folder does not. */
export function persistentFolders({ state }: Paths): string[] {
  return lastingSocketFolders(join(state, `run-${machine()}`));
}

export const handoverSocketIn = (folder: string, route: string): string =>
  join(folder, `forward-${shortHash(route)}`);

/** One process for each tunnels.toml, since names mean something only within a file. */
export const socketIn = (folder: string, { config }: Paths): string =>
  join(folder, `tunnels-${shortHash(config)}.sock`);

/** The first release listens only in the runtime folder of the login that started it. */
export function socketsToTry(paths: Paths): string[] {
  const runtime = [paths.runtime, ...otherRuntimeFolders()];
  return [...new Set([...persistentFolders(paths), ...runtime])]
    .filter(isPrivateFolder)
    .map((folder) => socketIn(folder, paths));
}

export const recordPath = (paths: Paths): string =>
  socketIn(join(paths.state, `run-${machine()}`), paths).replace(/sock$/, 'json');
