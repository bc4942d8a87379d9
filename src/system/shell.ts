// How a command line of the user's is run.
import type { SpawnOptions } from 'node:child_process';
import { existsSync } from 'node:fs';
import type { Variables } from './paths';
import { isWindows } from './platform';
import { findProgram, inSystem32 } from './programs';

/** For what works only where there is one. */
export const SH = '/bin/sh';

/** The shell's command that lists a folder. */
export const LIST_COMMAND = isWindows ? 'dir' : 'ls';

/** The arguments of `spawn`. */
export type Launch = [program: string, args: string[], options: SpawnOptions];

export interface Surroundings extends Pick<SpawnOptions, 'env' | 'stdio' | 'signal'> {
  /** Where it starts, unless that folder has gone. */
  folder?: string;
  /** It cannot reach the terminal, and Ctrl-C there does not reach it. */
  isDetached?: boolean;
}

/** The child changes folder by itself, since spawn's `cwd` would block this process on a mount that does not answer. */
export function inFolder(folder: string | undefined, program: string, args: string[]): [string, string[]] {
  if (folder === undefined) return [program, args];
  return [SH, ['-c', 'cd "$1" 2>/dev/null; shift; exec "$@"', 'sh', folder, program, ...args]];
}

/** A Windows program gets one line, and splits it by rules of its own. So the user's line is passed on untouched. */
function verbatim(program: string, line: string, { folder, isDetached, ...rest }: Surroundings): Launch {
  const cwd = folder !== undefined && existsSync(folder) ? folder : undefined;
  // cmd would otherwise run a program from the present folder, which may be full of downloads.
  const env = { ...(rest.env ?? process.env), NoDefaultCurrentDirectoryInExePath: '1' };
  const options = { ...rest, env, cwd, argv0: `"${program}"`, windowsHide: isDetached };
  return [program, [line], { ...options, windowsVerbatimArguments: true }];
}

const cmd = (): string => process.env.ComSpec ?? inSystem32('cmd.exe');

/** Runs a line by `shell`, or on Windows by cmd, as its ssh runs a `Match exec`. An empty line starts the shell itself. */
export function shellCommand(line: string, surroundings: Surroundings, shell?: string): Launch {
  if (isWindows) return verbatim(cmd(), line && `/d /s /c "${line}"`, surroundings);
  const { folder, isDetached, ...options } = surroundings;
  return [...inFolder(folder, shell || SH, line ? ['-c', line] : []), { ...options, detached: isDetached }];
}

/**
 * A ProxyCommand, and the descriptor that it reads from. `setup` is for sh, which runs it first. Windows' own ssh
 * starts the program with no shell.
 */
export function proxyCommand(
  line: string,
  setup: string,
  surroundings: Omit<Surroundings, 'stdio'> & { env: Variables },
): { launch: Launch; input: number } {
  const { env, folder, isDetached } = surroundings;
  if (!isWindows) {
    // Node closes a child's stdin when it exits. As under ssh, a proxy may succeed and leave its streams to a child.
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

/** The demo's shell, and the variables that it cannot do without. */
export function plainShell(): { command: string[]; variables: Record<string, string> } {
  if (isWindows) {
    const variables = { SystemRoot: process.env.SystemRoot ?? '', PROMPT: 'demo$G' };
    return { command: [cmd(), '/d'], variables };
  }
  const bash = findProgram('bash', process.env, ['/bin']);
  return { command: bash ? [bash, '--norc', '--noprofile'] : [SH], variables: {} };
}
