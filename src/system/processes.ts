import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { errorCode, orNone } from '../base/errors';

/** The fields of /proc/PID/stat that follow the program's name. Only Linux has /proc, and processes come and go. */
function statusOf(pid: number): string[] {
  return orNone(() => {
    const text = readFileSync(`/proc/${pid}/stat`, 'latin1');
    return text.slice(text.lastIndexOf(')') + 2).split(' ');
  });
}

export function descendantsOf(pid: number): number[] {
  const children = orNone(() => readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' '));
  return children.filter(Boolean).flatMap((child) => [Number(child), ...descendantsOf(Number(child))]);
}

/** Ends a process and, where the system says which they are, those that it started. */
export function endWithDescendants(pid: number): void {
  for (const each of [pid, ...descendantsOf(pid)]) orNone(() => [process.kill(each)]);
}

/**
 * A command that starts in `folder`, or here if that has gone. The child changes folder by itself, since spawn's `cwd`
 * would block this process on a mount that does not answer.
 */
export function inFolder(folder: string | undefined, program: string, args: string[]): [string, string[]] {
  if (folder === undefined) return [program, args];
  return ['/bin/sh', ['-c', 'cd "$1" 2>/dev/null; shift; exec "$@"', 'sh', folder, program, ...args]];
}

/** The variables that a process was started with, where the system says. */
export function variablesOf(pid: number): Record<string, string> | undefined {
  const pairs = orNone(() => readFileSync(`/proc/${pid}/environ`, 'utf8').split('\0'))
    .filter(Boolean)
    .map((pair) => pair.split(/=(.*)/s, 2));
  return pairs.length > 0 ? Object.fromEntries(pairs) : undefined;
}

export function openFilesOf(pid: number): string[] {
  const descriptors = orNone(() => readdirSync(`/proc/${pid}/fd`));
  return descriptors.flatMap((fd) => orNone(() => [readlinkSync(`/proc/${pid}/fd/${fd}`)]));
}

export function isRunning(pid: number): boolean {
  try {
    // A killed process still answers to its id until its parent has waited for it.
    return process.kill(pid, 0) && statusOf(pid)[0] !== 'Z';
  } catch (error) {
    return errorCode(error) === 'EPERM';
  }
}

/** Tells a process from a later one that was given its id. It is `0` where the system does not say. */
export const startTimeOf = (pid: number): string => statusOf(pid)[19] ?? '0';
