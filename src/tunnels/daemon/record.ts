// The daemon's record of its tunnels on disk, which clients read when it has exited or been killed.
import { readFileSync, rmSync, statSync } from 'node:fs';
import { uptime } from 'node:os';
import { dirname } from 'node:path';
import { emptyOnError } from '../../base/errors';
import { writeAtomically } from '../../storage/atomic-write';
import { type Paths, privateFolder } from '../../system/paths';
import { isStillRunning, startTimeOf } from '../../system/processes';
import { isActive, NO_TRAFFIC, type TunnelStatus } from '../status';
import { recordPath } from './locations';

interface DaemonRecord {
  pid: number;
  startTime: string;
  statuses: TunnelStatus[];
}

export interface LastKnown {
  /** Set if the recorded daemon had active tunnels and is still alive. */
  pid?: number;
  /** The tunnels that had failed, and the active ones, marked as having died with the daemon. */
  failures: TunnelStatus[];
}

export function readRecord(paths: Paths): LastKnown {
  const path = recordPath(paths);
  const isFromThisBoot = (): boolean => statSync(path).mtimeMs > Date.now() - uptime() * 1000;
  const [record] = emptyOnError((): DaemonRecord[] =>
    isFromThisBoot() ? [JSON.parse(readFileSync(path, 'utf8'))] : [],
  );
  if (!Array.isArray(record?.statuses)) return { failures: [] };
  const { pid, startTime, statuses } = record;
  const isThere = statuses.some(isActive) && isStillRunning(pid, startTime);
  const error = `the background process (${pid}) died; start the tunnel again`;
  const failures = statuses.map(
    (status): TunnelStatus => (isActive(status) ? { ...status, state: 'failed', error } : status),
  );
  return { pid: isThere ? pid : undefined, failures };
}

export class RecordWriter {
  private written: string | undefined;

  constructor(private readonly paths: Paths) {}

  /**
   * Active tunnels are all recorded as `up` with no traffic, so the file is rewritten only when a tunnel
   * starts or ends.
   */
  update(all: TunnelStatus[]): void {
    const statuses = all.map((status) =>
      isActive(status) ? { tunnel: status.tunnel, state: 'up' as const, ...NO_TRAFFIC } : status,
    );
    const text = JSON.stringify({
      pid: process.pid,
      startTime: startTimeOf(process.pid),
      statuses,
    } satisfies DaemonRecord);
    if (text === this.written) return;
    this.written = text;
    const path = recordPath(this.paths);
    try {
      privateFolder(dirname(path));
      if (all.length === 0) rmSync(path, { force: true });
      else writeAtomically(path, text, { durable: false });
    } catch {
      // The record is optional. The reasons for failures are also in the tunnels' logs.
    }
  }
}
