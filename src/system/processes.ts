import type { ChildProcess } from 'node:child_process';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { errorCode, orNone } from '../base/errors';
import { isLinux, isWindows } from './platform';
import { inSystem32, outputOf } from './programs';

const VERDICT_MILLISECONDS = 10_000;

/** The fields of /proc/PID/stat that follow the program's name. Only Linux has /proc, and processes come and go. */
function statusOf(pid: number): string[] {
  const [text = ''] = orNone(() => (isLinux ? [readFileSync(`/proc/${pid}/stat`, 'latin1')] : []));
  return text ? text.slice(text.lastIndexOf(')') + 2).split(' ') : [];
}

/** Gives the way to find a process's children. */
function familyTree(): (pid: number) => number[] {
  if (isLinux)
    return (pid) =>
      orNone(() => readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? []).map(Number);
  const lines = orNone(() => outputOf('ps', ['-A', '-o', 'pid=', '-o', 'ppid=']).trim().split('\n'));
  const rows = lines.map((line) => line.trim().split(/\s+/).map(Number));
  return (pid) => rows.flatMap(([child, parent]) => (child && parent === pid ? child : []));
}

export function descendantsOf(pid: number, childrenOf = familyTree()): number[] {
  return childrenOf(pid).flatMap((child) => [child, ...descendantsOf(child, childrenOf)]);
}

/** Ends a process and those that it started. */
export function endWithDescendants(pid: number): void {
  if (isWindows) orNone(() => [outputOf(inSystem32('taskkill.exe'), ['/pid', `${pid}`, '/t', '/f'])]);
  for (const each of [pid, ...(isWindows ? [] : descendantsOf(pid))]) orNone(() => [process.kill(each)]);
}

/** Kills the head of a process group, with all that it has started. */
export function killGroup(pid: number): void {
  if (isWindows) endWithDescendants(pid);
  else orNone(() => [process.kill(-pid, 'SIGKILL')]);
}

/** Tells a child that its work is over, as ssh tells a proxy. */
export function hangUp(child: ChildProcess): void {
  child.kill(isWindows ? 'SIGTERM' : 'SIGHUP');
}

/** The variables that a process was started with, where the system says. */
export function variablesOf(pid: number): Record<string, string> | undefined {
  const pairs = orNone(() => (isLinux ? readFileSync(`/proc/${pid}/environ`, 'utf8').split('\0') : []))
    .filter(Boolean)
    .map((pair) => pair.split(/=(.*)/s, 2));
  return pairs.length > 0 ? Object.fromEntries(pairs) : undefined;
}

export function openFilesOf(pid: number): string[] {
  const descriptors = orNone(() => readdirSync(`/proc/${pid}/fd`));
  return descriptors.flatMap((fd) => orNone(() => [readlinkSync(`/proc/${pid}/fd/${fd}`)]));
}

/** Whether it or one of its descendants has its terminal open. Undefined where the system does not say. */
export function hasTerminalOpen(pid: number): boolean | undefined {
  if (!isLinux) return undefined;
  return [pid, ...descendantsOf(pid)].some((each) => openFilesOf(each).includes('/dev/tty'));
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

const verdicts = new Map<number, { runsNode: boolean; at: number }>();

/** True if that cannot be told. Asking takes a program, so the answer is kept for a while. */
function runsNode(pid: number): boolean {
  const known = verdicts.get(pid);
  if (known && Date.now() - known.at < VERDICT_MILLISECONDS) return known.runsNode;
  const [name = ''] = orNone(() => [
    isWindows
      ? outputOf(inSystem32('tasklist.exe'), ['/fi', `pid eq ${pid}`, '/fo', 'csv', '/nh'])
      : outputOf('ps', ['-p', `${pid}`, '-o', 'comm=']),
  ]);
  const verdict = { runsNode: /^\s*$|node|sshdeck/i.test(name), at: Date.now() };
  verdicts.set(pid, verdict);
  return verdict.runsNode;
}

/** Whether an sshdeck that had that id and that `startTimeOf` is still there. Windows soon gives an id to another program. */
export function isStillRunning(pid: number, startTime: string | undefined): boolean {
  return (
    isRunning(pid) && startTimeOf(pid) === startTime && (isLinux || pid === process.pid || runsNode(pid))
  );
}
