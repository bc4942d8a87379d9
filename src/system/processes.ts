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
