import { lstatSync, mkdirSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { isAbsolute, join, sep } from 'node:path';
import { Failure, orNone, reason } from '../base/errors';

export type Variables = Record<string, string | undefined>;

/** Where one user's files are. It is passed around, never global, so that the demo can have its own. */
export interface Paths {
  home: string;
  ssh: string;
  /** OpenSSH's system-wide folder. */
  systemSsh: string;
  config: string;
  data: string;
  state: string;
  runtime: string;
}

export function pathsFor(env: Variables): Paths {
  const home = env.HOME || homedir();
  const xdg = (name: string): string | undefined => {
    const folder = env[`XDG_${name}`];
    return folder && isAbsolute(folder) ? join(folder, 'sshdeck') : undefined;
  };
  return {
    home,
    ssh: join(home, '.ssh'),
    systemSsh: env.SSHDECK_SYSTEM_SSH || '/etc/ssh',
    config: xdg('CONFIG_HOME') ?? join(home, '.config', 'sshdeck'),
    data: xdg('DATA_HOME') ?? join(home, '.local', 'share', 'sshdeck'),
    state: xdg('STATE_HOME') ?? join(home, '.local', 'state', 'sshdeck'),
    runtime: xdg('RUNTIME_DIR') ?? join(tmpdir(), `sshdeck-${process.getuid?.() ?? 'user'}`),
  };
}

export function expandHome(path: string, home: string): string {
  return path === '~' || path.startsWith('~/') ? home + path.slice(1) : path;
}

export function abbreviateHome(path: string, home: string): string {
  return path === home || path.startsWith(home + sep) ? `~${path.slice(home.length)}` : path;
}

/** No other user could have prepared it, or could enter it. */
export function isPrivateFolder(path: string): boolean {
  const [stats] = orNone(() => [lstatSync(path)]);
  return (
    !!stats &&
    (!process.getuid || (stats.isDirectory() && stats.uid === process.getuid() && !(stats.mode & 0o077)))
  );
}

/** Makes a folder for sockets. */
export function privateFolder(path: string): string {
  try {
    mkdirSync(path, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw new Failure(`make ${path}: ${reason(error)}`);
  }
  if (!isPrivateFolder(path)) throw new Failure(`use ${path}: it must be a folder of your own with mode 700`);
  return path;
}
