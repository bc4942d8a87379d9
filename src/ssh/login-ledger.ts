// Records the recent logins to one server by all of this user's sshdeck processes, so that added logins never
// trip a firewall. ufw's `limit` rule rejects the sixth new connection within 30 seconds, and counts rejected
// ones too.
import { createHash } from 'node:crypto';
import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { sleep } from '../base/async';
import { emptyOnError } from '../base/errors';
import { tryToLock } from '../system/process-lock';
import type { Host } from './config/host';
import { formatOptions } from './config/options';
import type { Environment } from './environment';

export const RATE_LIMIT = { logins: 5, milliseconds: 31_000 };
const MAX_BYTES = 32 * 1024;
const LOCK_MILLISECONDS = 2000;
const HOUR = 3_600_000;

/**
 * The kinds of entry, and how long each counts. `needed` and `added` record the start of an ordinary and of
 * an extra login, and `in` a successful login. The rest record what was learnt: extra logins are `accepted`,
 * `refused` or `useless` (no faster), or the server is `unlimited` (has no rate limit).
 */
const KEPT_MILLISECONDS = {
  needed: RATE_LIMIT.milliseconds,
  added: RATE_LIMIT.milliseconds,
  // More successful logins than the limit allows prove that the server is `unlimited`. They are counted over
  // a shorter time than the firewall's window, so that the firewall surely counts all of them too.
  in: RATE_LIMIT.milliseconds - 5000,
  accepted: 24 * HOUR,
  refused: 24 * HOUR,
  unlimited: 24 * HOUR,
  useless: HOUR / 6,
};

export type LedgerNote = keyof typeof KEPT_MILLISECONDS;

interface Entry {
  at: number;
  note: LedgerNote;
}

const lineOf = ({ at, note }: Entry): string => `${at} ${note}\n`;

/**
 * The ledger is a file in the state folder, which cron jobs share and which survives a logout. Entries are
 * appended, so writing needs no lock.
 */
export class LoginLedger {
  constructor(
    private readonly host: Host,
    private readonly environment: Environment,
  ) {}

  /** The logins started within the rate limit's window, oldest first. */
  get logins(): Entry[] {
    return this.read().filter(({ note }) => note === 'needed' || note === 'added');
  }

  /** How long an ordinary login has to wait. Zero unless added logins have used up part of the limit. */
  private get millisecondsToWait(): number {
    const { logins } = this;
    const oldest = logins.at(-RATE_LIMIT.logins);
    const lastAdded = logins.findLast(({ note }) => note === 'added');
    if (!oldest || !lastAdded || this.isUnlimited) return 0;
    return Math.min(oldest.at, lastAdded.at) + RATE_LIMIT.milliseconds - Date.now();
  }

  /**
   * Whether the server is known to have no rate limit. ufw exempts loopback. For other hosts, a burst of
   * successful logins proves it.
   */
  get isUnlimited(): boolean {
    return /^(localhost|127\.[\d.]+|::1)$/.test(this.host.options.hostName) || this.has('unlimited');
  }

  has(note: LedgerNote): boolean {
    return this.read().some((entry) => entry.note === note);
  }

  add(note: LedgerNote, at = Date.now()): void {
    try {
      mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
      appendFileSync(this.path, lineOf({ at, note }), { mode: 0o600 });
    } catch {
      // The ledger is advisory. An unwritable state folder must not prevent a login.
    }
  }

  /**
   * Like `begin('needed')`, but first waits for as long as added logins have used up the firewall's limit.
   */
  async takeTurn(signal: AbortSignal, onWait: (seconds: number) => void): Promise<() => void> {
    // Processes that wait together wake together, and there may be room for only one. The lock makes them
    // take turns.
    const isNeeded = (): boolean => this.has('added') && !this.isUnlimited;
    for (let hasSaid = false; ; hasSaid = true) {
      const release = await tryToLock(`${this.path}.lock`, {
        signal,
        timeoutMilliseconds: LOCK_MILLISECONDS,
        isNeeded,
      });
      const milliseconds = this.millisecondsToWait;
      const onSuccess = milliseconds > 0 ? undefined : this.begin('needed');
      release();
      if (onSuccess) return onSuccess;
      if (!hasSaid) onWait(Math.ceil(milliseconds / 1000));
      await sleep(milliseconds, signal);
    }
  }

  /** Records a login that is about to start. Call the returned function if it succeeds. */
  begin(note: 'needed' | 'added'): () => void {
    const at = Date.now();
    this.add(note);
    return () => {
      this.add('in', at);
      const count = this.read().filter((entry) => entry.note === 'in').length;
      if (count > RATE_LIMIT.logins && !this.has('unlimited')) this.add('unlimited');
    };
  }

  private get path(): string {
    const facts = JSON.stringify(formatOptions(this.host.options, ['hostName', 'port']));
    const name = createHash('sha256').update(facts).digest('hex').slice(0, 20);
    return join(this.environment.paths.state, 'logins', name);
  }

  private read(): Entry[] {
    const now = Date.now();
    const [text = ''] = emptyOnError(() => [readFileSync(this.path, 'latin1')]);
    const entries = [...text.matchAll(/^(\d+) (\w+)$/gm)]
      .map(([, at, note]) => ({ at: Number(at), note: note as LedgerNote }))
      .filter(({ at, note }) => at <= now && now - at < KEPT_MILLISECONDS[note]);
    if (text.length > MAX_BYTES) {
      const kept = entries.filter(
        ({ note }, index) => !['needed', 'in'].includes(note) || entries.length - index < 100,
      );
      emptyOnError(() => [writeFileSync(this.path, kept.map(lineOf).join(''))]);
    }
    return entries;
  }
}
