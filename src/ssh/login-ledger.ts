// The recent logins to one server by all of this user's sshdecks, so that added ones never set off a firewall.
// ufw's `limit` rule rejects the sixth new connection within 30 seconds, and counts each rejected one too.
import { createHash } from 'node:crypto';
import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { sleep } from '../base/async';
import { orNone } from '../base/errors';
import { acquireLock } from '../system/process-lock';
import type { Host } from './config/host';
import { formatOptions } from './config/options';
import type { Environment } from './environment';

export const RATE_LIMIT = { logins: 5, milliseconds: 31_000 };
const MAX_BYTES = 32 * 1024;
const LOCK_MILLISECONDS = 2000;
const HOUR = 3_600_000;

/** `needed` and `added` are logins that were begun, `in` one that got in, and the rest is what was learnt. */
const KEPT_MILLISECONDS = {
  needed: RATE_LIMIT.milliseconds,
  added: RATE_LIMIT.milliseconds,
  // One that is a little older may have left the firewall's count.
  in: RATE_LIMIT.milliseconds - 5000,
  accepted: 24 * HOUR,
  refused: 24 * HOUR,
  unlimited: 24 * HOUR,
  useless: HOUR / 6,
};

export type Note = keyof typeof KEPT_MILLISECONDS;

interface Entry {
  at: number;
  note: Note;
}

const lineOf = ({ at, note }: Entry): string => `${at} ${note}\n`;

/** A file in the state folder, which a cron job shares and a logout leaves. It is appended to, so that writing takes no lock. */
export class LoginLedger {
  constructor(
    private readonly host: Host,
    private readonly environment: Environment,
  ) {}

  /** The oldest first. */
  get logins(): Entry[] {
    return this.read().filter(({ note }) => note === 'needed' || note === 'added');
  }

  /** How long a login that is needed has to wait. It never does on account of other needed ones alone. */
  private get millisecondsToWait(): number {
    const { logins } = this;
    const oldest = logins.at(-RATE_LIMIT.logins);
    const lastAdded = logins.findLast(({ note }) => note === 'added');
    if (!oldest || !lastAdded || this.isUnlimited) return 0;
    return Math.min(oldest.at, lastAdded.at) + RATE_LIMIT.milliseconds - Date.now();
  }

  /** ufw lets all through on loopback. Elsewhere it takes a burst of logins that got in to show this. */
  get isUnlimited(): boolean {
    return /^(localhost|127\.[\d.]+|::1)$/.test(this.host.options.hostName) || this.has('unlimited');
  }

  has(note: Note): boolean {
    return this.read().some((entry) => entry.note === note);
  }

  add(note: Note, at = Date.now()): void {
    orNone(() => [
      mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 }),
      appendFileSync(this.path, lineOf({ at, note }), { mode: 0o600 }),
    ]);
  }

  /** Like `begin`, for a login that is needed. It first waits for as long as added ones have used up the firewall's limit. */
  async takeTurn(signal: AbortSignal, onWait: (seconds: number) => void): Promise<() => void> {
    // Commands that wait together wake together, and there may be room for only one.
    const isNeeded = (): boolean => this.has('added') && !this.isUnlimited;
    for (let hasSaid = false; ; hasSaid = true) {
      const release = await acquireLock(`${this.path}.lock`, {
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

  /** For a login that is about to begin. The result is to be called if it gets in. */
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
    const [text = ''] = orNone(() => [readFileSync(this.path, 'latin1')]);
    const entries = [...text.matchAll(/^(\d+) (\w+)$/gm)]
      .map(([, at, note]) => ({ at: Number(at), note: note as Note }))
      .filter(({ at, note }) => at <= now && now - at < KEPT_MILLISECONDS[note]);
    if (text.length > MAX_BYTES) {
      const kept = entries.filter(
        ({ note }, index) => !['needed', 'in'].includes(note) || entries.length - index < 100,
      );
      orNone(() => [writeFileSync(this.path, kept.map(lineOf).join(''))]);
    }
    return entries;
  }
}
