// The recent logins to one server by all of this user's sshdecks, so that added ones never set off a firewall.
// ufw's `limit` rule rejects the sixth new connection within 30 seconds, and counts each rejected one too.
import { createHash } from 'node:crypto';
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { orNone } from '../base/errors';
import { privateFolder } from '../system/paths';
import type { Host } from './config/host';
import { formatOptions } from './config/options';
import type { Environment } from './environment';

export const RATE_LIMIT = { logins: 5, milliseconds: 31_000 };
const MAX_BYTES = 32 * 1024;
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

/** A file in the runtime folder. It is appended to, so that it takes no lock. */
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
  get millisecondsToWait(): number {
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
    orNone(() => [appendFileSync(this.path, lineOf({ at, note }), { mode: 0o600 })]);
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
    const name = `logins-${createHash('sha256').update(facts).digest('hex').slice(0, 20)}`;
    return join(privateFolder(this.environment.paths.runtime), name);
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
