import { lstatSync, mkdirSync } from 'node:fs';
import { devNull, homedir, tmpdir } from 'node:os';
import { isAbsolute, join, sep } from 'node:path';
import { Failure, orNone, reason } from '../base/errors';
import { withSlashes } from './local-paths';
import { isWindows } from './platform';
import { inSystem32 } from './programs';
import type { Variables } from './variables';

export type { Variables };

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

const PROGRAM_DATA = process.env.ProgramData ?? 'C:\\ProgramData';
/** OpenSSH's system-wide folder. */
export const SYSTEM_SSH = isWindows ? join(PROGRAM_DATA, 'ssh') : '/etc/ssh';
/** The list of ports' names. */
export const SERVICES = isWindows ? inSystem32('drivers\\etc\\services') : '/etc/services';
/** Where the agent is if SSH_AUTH_SOCK does not say. */
export const USUAL_AGENT = isWindows ? '\\\\.\\pipe\\openssh-ssh-agent' : undefined;
/** Leaves room in a socket's path for the longest name that is put there. */
const MAX_SOCKET_FOLDER_BYTES = 68;
const OWN_NAME = `sshdeck-${process.getuid?.() ?? 'user'}`;

export const temporaryFolder = (): string => tmpdir();

export function pathsFor(env: Variables): Paths {
  // Windows' own ssh takes no notice of HOME.
  const home = (isWindows ? env.USERPROFILE : env.HOME) || homedir();
  const own = env.HOME || home;
  const xdg = (name: string): string | undefined => {
    const folder = env[`XDG_${name}`];
    return folder && isAbsolute(folder) ? join(folder, 'sshdeck') : undefined;
  };
  return {
    home,
    ssh: join(home, '.ssh'),
    systemSsh: env.SSHDECK_SYSTEM_SSH || SYSTEM_SSH,
    config: xdg('CONFIG_HOME') ?? join(own, '.config', 'sshdeck'),
    data: xdg('DATA_HOME') ?? join(own, '.local', 'share', 'sshdeck'),
    state: xdg('STATE_HOME') ?? join(own, '.local', 'state', 'sshdeck'),
    runtime: xdg('RUNTIME_DIR') ?? join(tmpdir(), OWN_NAME),
  };
}

export function expandHome(path: string, home: string): string {
  return /^~(\/|$)/.test(withSlashes(path)) ? home + path.slice(1) : path;
}

/** A path from the command line. cmd leaves `~` to the program, and so does Windows PowerShell. */
export const pathArgument = (path: string): string =>
  isWindows ? expandHome(path, pathsFor(process.env).home) : path;

/** Takes in the spellings that Windows' own ssh knows. */
export function fromSshPath(path: string): string {
  if (!isWindows) return path;
  if (/^(\/dev\/null|nul)$/i.test(path)) return devNull;
  return path.replace(/^__PROGRAMDATA__/, () => PROGRAM_DATA).replace(/^\/(?=[a-z]:)/i, '');
}

/** Folders for a socket that is to outlast a logout: `wanted`, if its path is short enough, and one to fall back on. */
export function lastingSocketFolders(wanted: string): string[] {
  if (isWindows) return [wanted];
  const fallback = `/tmp/${OWN_NAME}`;
  return Buffer.byteLength(wanted) <= MAX_SOCKET_FOLDER_BYTES ? [wanted, fallback] : [fallback];
}

/** Where the runtime folder may be in the user's other logins. */
export const otherRuntimeFolders = (): string[] =>
  isWindows ? [] : [`/run/user/${process.getuid?.()}/sshdeck`, join(tmpdir(), OWN_NAME)];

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
