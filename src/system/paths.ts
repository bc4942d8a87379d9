import { lstatSync, mkdirSync } from 'node:fs';
import { devNull, homedir, tmpdir } from 'node:os';
import { isAbsolute, join, sep } from 'node:path';
import { emptyOnError, Failure, reason } from '../base/errors';
import { withSlashes } from './local-paths';
import { isWindows } from './platform';
import { inSystem32 } from './programs';
import type { Variables } from './variables';

export type { Variables };

/**
 * The folders that hold one user's files. This is passed around, and not global, so that the demo can have
 * its own.
 */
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
/** The file that maps service names to port numbers. */
export const SERVICES = isWindows ? inSystem32('drivers\\etc\\services') : '/etc/services';
/** The agent's address if SSH_AUTH_SOCK is unset. Only Windows has a standard one. */
export const USUAL_AGENT = isWindows ? '\\\\.\\pipe\\openssh-ssh-agent' : undefined;
/**
 * The longest folder path that leaves room, within the limit on socket paths, for the longest socket name
 * used.
 */
const MAX_SOCKET_FOLDER_BYTES = 68;
const OWN_NAME = `sshdeck-${process.getuid?.() ?? 'user'}`;

export const temporaryFolder = (): string => tmpdir();

export function pathsFor(env: Variables): Paths {
  // On Windows use USERPROFILE, since Windows' own ssh ignores HOME when it looks for ~/.ssh.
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

/**
 * Expands `~` in a command-line path on Windows, where cmd and Windows PowerShell leave that to the program.
 */
export const pathArgument = (path: string): string =>
  isWindows ? expandHome(path, pathsFor(process.env).home) : path;

/** On Windows, converts the path forms that its own ssh accepts: /dev/null, __PROGRAMDATA__ and /C:/x. */
export function fromSshPath(path: string): string {
  if (!isWindows) return path;
  if (/^(\/dev\/null|nul)$/i.test(path)) return devNull;
  return path.replace(/^__PROGRAMDATA__/, () => PROGRAM_DATA).replace(/^\/(?=[a-z]:)/i, '');
}

/**
 * Candidate folders for a socket that must survive a logout: `wanted`, if its path is short enough, and then
 * a fallback.
 */
export function lastingSocketFolders(wanted: string): string[] {
  if (isWindows) return [wanted];
  const fallback = `/tmp/${OWN_NAME}`;
  return Buffer.byteLength(wanted) <= MAX_SOCKET_FOLDER_BYTES ? [wanted, fallback] : [fallback];
}

/** The runtime folders that sshdeck may use in the user's other sessions, whose environments can differ. */
export const otherRuntimeFolders = (): string[] =>
  isWindows ? [] : [`/run/user/${process.getuid?.()}/sshdeck`, join(tmpdir(), OWN_NAME)];

export function abbreviateHome(path: string, home: string): string {
  return path === home || path.startsWith(home + sep) ? `~${path.slice(home.length)}` : path;
}

/**
 * Whether the path is a real folder that this user owns and no other can enter. On Windows it need only
 * exist.
 */
export function isPrivateFolder(path: string): boolean {
  const [stats] = emptyOnError(() => [lstatSync(path)]);
  return (
    !!stats &&
    (!process.getuid || (stats.isDirectory() && stats.uid === process.getuid() && !(stats.mode & 0o077)))
  );
}

/** Creates a private folder for sockets, and returns its path. Throws if it exists and is not private. */
export function privateFolder(path: string): string {
  try {
    mkdirSync(path, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw new Failure(`make ${path}: ${reason(error)}`);
  }
  if (!isPrivateFolder(path)) throw new Failure(`use ${path}: it must be a folder of your own with mode 700`);
  return path;
}
