// Builds the `spawn` arguments that run a user's command line on each operating system.
import type { SpawnOptions } from 'node:child_process';
import { existsSync } from 'node:fs';
import type { Variables } from './paths';
import { isWindows } from './platform';
import { findProgram, inSystem32 } from './programs';

/** The POSIX shell. Windows has none, so use this only in code that does not run there. */
export const SH = '/bin/sh';

/** The shell's command that lists a folder. */
export const LIST_COMMAND = isWindows ? 'dir' : 'ls';

/** The arguments of `spawn`. */
export type Launch = [program: string, args: string[], options: SpawnOptions];

export interface ShellOptions extends Pick<SpawnOptions, 'env' | 'stdio' | 'signal'> {
  /** The working directory. It is ignored if the folder no longer exists. */
  folder?: string;
  /** Detaches the child from the terminal: it cannot prompt there, and Ctrl-C does not reach it. */
  isDetached?: boolean;
}

/**
 * Wraps a command so that the child changes folder itself. spawn's `cwd` would block this process on a hung
 * mount.
 */
export function inFolder(folder: string | undefined, program: string, args: string[]): [string, string[]] {
  if (folder === undefined) return [program, args];
  return [SH, ['-c', 'cd "$1" 2>/dev/null; shift; exec "$@"', 'sh', folder, program, ...args]];
}

/**
 * A Windows program gets its arguments as one string, and splits it by its own rules. So `line` is passed on
 * unquoted.
 */
function verbatim(program: string, line: string, { folder, isDetached, ...rest }: ShellOptions): Launch {
  const cwd = folder !== undefined && existsSync(folder) ? folder : undefined;
  // cmd would otherwise search the current directory for programs, and that may be full of untrusted
  // downloads.
  const env = { ...(rest.env ?? process.env), NoDefaultCurrentDirectoryInExePath: '1' };
  const options = { ...rest, env, cwd, argv0: `"${program}"`, windowsHide: isDetached };
  return [program, [line], { ...options, windowsVerbatimArguments: true }];
}

const cmd = (): string => process.env.ComSpec ?? inSystem32('cmd.exe');

/**
 * Runs a line with `shell`, or on Windows with cmd, as ssh does for `Match exec`. An empty line starts an
 * interactive shell.
 */
export function shellCommand(line: string, surroundings: ShellOptions, shell?: string): Launch {
  if (isWindows) return verbatim(cmd(), line && `/d /s /c "${line}"`, surroundings);
  const { folder, isDetached, ...options } = surroundings;
  return [...inFolder(folder, shell || SH, line ? ['-c', line] : []), { ...options, detached: isDetached }];
}

/**
 * How to start a ProxyCommand, and the index in the child's `stdio` to write its input to. `setup` is sh code
 * that runs first. On Windows there is no shell and no `setup`, as with Windows' own ssh.
 */
export function proxyCommand(
  line: string,
  setup: string,
  surroundings: Omit<ShellOptions, 'stdio'> & { env: Variables },
): { launch: Launch; input: number } {
  const { env, folder, isDetached } = surroundings;
  if (!isWindows) {
    // The proxy's input is piped to descriptor 4, which sh then makes its stdin. Node would close a plain
    // stdin pipe when the child exits, but as under ssh, a proxy may exit and leave its streams to a process
    // that it started.
    const args = ['-c', `${setup}; exec "$@" <&4 4<&-`, 'sh', env.SHELL || SH, '-c', `exec ${line}`];
    const stdio: SpawnOptions['stdio'] = ['ignore', 'pipe', 'pipe', 'ignore', 'pipe'];
    return { launch: [...inFolder(folder, SH, args), { env, stdio, detached: isDetached }], input: 4 };
  }
  const [, quoted, spaced, plain, rest = ''] =
    line.match(/^(?:"([^"]*)"|([a-z]:[^":]*?\.exe)(?!\S)|(\S+))\s*(.*)$/is) ?? [];
  const name = quoted ?? spaced ?? plain ?? '';
  if (/\.(cmd|bat)$/i.test(name)) return { launch: shellCommand(line, surroundings), input: 0 };
  return { launch: verbatim(findProgram(name, env) ?? name, rest, surroundings), input: 0 };
}

/** The shell for the demo, with no start-up files, and the environment variables that it needs. */
export function plainShell(): { command: string[]; variables: Record<string, string> } {
  if (isWindows) {
    const variables = { SystemRoot: process.env.SystemRoot ?? '', PROMPT: 'demo$G' };
    return { command: [cmd(), '/d'], variables };
  }
  const bash = findProgram('bash', process.env, ['/bin']);
  return { command: bash ? [bash, '--norc', '--noprofile'] : [SH], variables: {} };
}
