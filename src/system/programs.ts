import { accessSync, constants, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, isAbsolute, join } from 'node:path';
import { emptyOnError } from '../base/errors';
import { isMac, isWindows } from './platform';
import type { Variables } from './variables';

const OUTPUT_LIMITS = { timeout: 20_000, maxBuffer: 256 * 1024 * 1024 };

/** Where every system but NixOS has its standard programs. */
const STANDARD_FOLDERS = isWindows ? [] : ['/usr/bin', '/bin'];
/** The standard folders, and the one for programs that an administrator has installed. */
export const USUAL_FOLDERS = isWindows ? [] : ['/usr/local/bin', ...STANDARD_FOLDERS];

/**
 * The value of PATH. Windows calls it `Path`, and a copy of process.env is case-sensitive, unlike the
 * original.
 */
function searchPath(variables: Variables): string {
  const name = isWindows ? Object.keys(variables).find((each) => each.toUpperCase() === 'PATH') : 'PATH';
  return variables[name ?? 'PATH'] ?? '';
}

/** A PATH on which the system's own programs come before any of the user's with the same names. */
export const standardPath = (variables: Variables = process.env): string =>
  [...STANDARD_FOLDERS, searchPath(variables)].filter(Boolean).join(delimiter);

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/**
 * Finds a program on the PATH, or else in `alsoIn`. Unlike Windows itself, it never looks in the current
 * directory.
 */
export function findProgram(name: string, variables: Variables, alsoIn: string[] = []): string | undefined {
  const folders = [...searchPath(variables).split(delimiter).filter(Boolean), ...alsoIn];
  const file = isWindows && !/\.(exe|com|cmd|bat)$/i.test(name) ? `${name}.exe` : name;
  return folders
    .filter((folder) => !isWindows || isAbsolute(folder))
    .map((folder) => join(folder, file))
    .find(isProgram);
}

/** Runs one of the system's own programs synchronously, and returns its stdout. Throws if it fails. */
export function outputOf(program: string, args: string[], variables: Variables = process.env): string {
  // Loaded on first use, because few runs need node:child_process and it is slow to load.
  const { execFileSync }: typeof import('node:child_process') = createRequire(import.meta.url)(
    'node:child_process',
  );
  return execFileSync(program, args, {
    env: isWindows ? variables : { ...variables, PATH: standardPath(variables) },
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'ignore'],
    windowsHide: true,
    ...OUTPUT_LIMITS,
  });
}

/** The path of a program or file in Windows' System32 folder. */
export const inSystem32 = (name: string): string =>
  join(process.env.SystemRoot ?? 'C:\\Windows', 'System32', name);

let hasDeveloperTools: boolean | undefined;

/**
 * The path of git, or undefined if there is none. On a Mac without the developer tools, /usr/bin/git is a
 * stub that opens an installer dialog, and counts as none.
 */
export function findGit(): string | undefined {
  const git = findProgram('git', process.env);
  if (!isMac || git !== '/usr/bin/git') return git;
  hasDeveloperTools ??= emptyOnError(() => [statSync(outputOf('xcode-select', ['-p']).trim())]).length > 0;
  return hasDeveloperTools ? git : undefined;
}
