import type { ChildProcess } from 'node:child_process';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { emptyOnError, errorCode } from '../base/errors';
import { isLinux, isWindows } from './platform';
import { inSystem32, outputOf } from './programs';

const VERDICT_MILLISECONDS = 10_000;

/**
 * The fields of /proc/PID/stat after the program's name. Empty outside Linux, or if the process has exited.
 */
function statusOf(pid: number): string[] {
  const [text = ''] = emptyOnError(() => (isLinux ? [readFileSync(`/proc/${pid}/stat`, 'latin1')] : []));
  return text ? text.slice(text.lastIndexOf(')') + 2).split(' ') : [];
}

/** Returns a function that lists a process's children. Outside Linux it answers from one snapshot by `ps`. */
function familyTree(): (pid: number) => number[] {
  if (isLinux)
    return (pid) =>
      emptyOnError(() => readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? []).map(
        Number,
      );
  const lines = emptyOnError(() => outputOf('ps', ['-A', '-o', 'pid=', '-o', 'ppid=']).trim().split('\n'));
  const rows = lines.map((line) => line.trim().split(/\s+/).map(Number));
  return (pid) => rows.flatMap(([child, parent]) => (child && parent === pid ? child : []));
}

export function descendantsOf(pid: number, childrenOf = familyTree()): number[] {
  return childrenOf(pid).flatMap((child) => [child, ...descendantsOf(child, childrenOf)]);
}

/** Terminates a process and all its descendants. Those that have exited already are skipped. */
export function endWithDescendants(pid: number): void {
  if (isWindows) emptyOnError(() => [outputOf(inSystem32('taskkill.exe'), ['/pid', `${pid}`, '/t', '/f'])]);
  for (const each of [pid, ...(isWindows ? [] : descendantsOf(pid))])
    emptyOnError(() => [process.kill(each)]);
}

/** Kills the process group that `pid` leads. On Windows it kills the process tree. */
export function killGroup(pid: number): void {
  if (isWindows) endWithDescendants(pid);
  else emptyOnError(() => [process.kill(-pid, 'SIGKILL')]);
}

/**
 * Sends a child SIGHUP, as ssh does to its ProxyCommand. Windows has no SIGHUP, so there it is terminated.
 */
export function hangUp(child: ChildProcess): void {
  child.kill(isWindows ? 'SIGTERM' : 'SIGHUP');
}

/** The environment that a process was started with. Undefined outside Linux, or if it cannot be read. */
export function variablesOf(pid: number): Record<string, string> | undefined {
  const pairs = emptyOnError(() => (isLinux ? readFileSync(`/proc/${pid}/environ`, 'utf8').split('\0') : []))
    .filter(Boolean)
    .map((pair) => pair.split(/=(.*)/s, 2));
  return pairs.length > 0 ? Object.fromEntries(pairs) : undefined;
}

export function openFilesOf(pid: number): string[] {
  const descriptors = emptyOnError(() => readdirSync(`/proc/${pid}/fd`));
  return descriptors.flatMap((fd) => emptyOnError(() => [readlinkSync(`/proc/${pid}/fd/${fd}`)]));
}

/** Whether the process or one of its descendants has /dev/tty open. Undefined outside Linux. */
export function hasTerminalOpen(pid: number): boolean | undefined {
  if (!isLinux) return undefined;
  return [pid, ...descendantsOf(pid)].some((each) => openFilesOf(each).includes('/dev/tty'));
}

export function isRunning(pid: number): boolean {
  try {
    // A zombie still accepts signal 0 until its parent reaps it, so check its state too.
    return process.kill(pid, 0) && statusOf(pid)[0] !== 'Z';
  } catch (error) {
    return errorCode(error) === 'EPERM';
  }
}

/**
 * A process's start time, which tells it from a later process with the same pid. `0` outside Linux, or if it
 * has exited.
 */
export const startTimeOf = (pid: number): string => statusOf(pid)[19] ?? '0';

const verdicts = new Map<number, { runsNode: boolean; at: number }>();

/**
 * Whether the process is node or sshdeck; true if that cannot be told. The answer is cached, as it takes a
 * subprocess.
 */
function runsNode(pid: number): boolean {
  const known = verdicts.get(pid);
  if (known && Date.now() - known.at < VERDICT_MILLISECONDS) return known.runsNode;
  const [name = ''] = emptyOnError(() => [
    isWindows
      ? outputOf(inSystem32('tasklist.exe'), ['/fi', `pid eq ${pid}`, '/fo', 'csv', '/nh'])
      : outputOf('ps', ['-p', `${pid}`, '-o', 'comm=']),
  ]);
  const verdict = { runsNode: /^\s*$|node|sshdeck/i.test(name), at: Date.now() };
  verdicts.set(pid, verdict);
  return verdict.runsNode;
}

/**
 * Whether the sshdeck process with this pid and `startTimeOf` is still running, and its pid has not been
 * reused. Only Linux gives start times. Elsewhere the program's name is checked instead, which matters on
 * Windows, where pids are reused quickly.
 */
export function isStillRunning(pid: number, startTime: string | undefined): boolean {
  return (
    isRunning(pid) && startTimeOf(pid) === startTime && (isLinux || pid === process.pid || runsNode(pid))
  );
}
