// Caches which hosts need the system's ssh. Finding that out costs a connection that never logs in, and from
// 9.8 sshd blocks an address that makes many of those.
import { createHash } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { ignore } from '../base/errors';
import { VERSION } from '../base/version';
import { writeAtomically } from '../storage/atomic-write';
import { privateFolder } from '../system/paths';
import { tryToLock } from '../system/process-lock';
import { formatOptions, type OptionName } from './config/options';
import type { ConnectAttempt } from './connection';

const KEPT_MILLISECONDS = 24 * 3600 * 1000;
/** How long to wait for another process that is finding out the same thing. */
const LOCK_TIMEOUT_MILLISECONDS = 15_000;
const IDENTIFYING_OPTIONS: OptionName[] = [
  'hostName',
  'port',
  'proxyJump',
  'proxyCommand',
  'kexAlgorithms',
  'ciphers',
  'macs',
  'hostKeyAlgorithms',
  'gssapiAuthentication',
];

/**
 * One file for each host, in the runtime folder. It holds the reason that the system's ssh is needed, or is
 * empty if ssh2 works.
 */
export class TransportMemory {
  private release: () => void = ignore;

  private constructor(private readonly path: string | undefined) {}

  /**
   * If nothing is cached yet, this takes a lock. Of several simultaneous commands, only one then tries ssh2,
   * and the others wait for its result.
   */
  static async open({ host, environment, signal }: ConnectAttempt): Promise<TransportMemory> {
    const facts = JSON.stringify([VERSION, formatOptions(host.options, IDENTIFYING_OPTIONS)]);
    const name = `host-${createHash('sha256').update(facts).digest('hex').slice(0, 20)}`;
    let path: string;
    try {
      path = join(privateFolder(environment.paths.runtime), name);
    } catch {
      return new TransportMemory(undefined);
    }
    const memory = new TransportMemory(path);
    const isNeeded = (): boolean => memory.known === undefined;
    memory.release = await tryToLock(`${path}.lock`, {
      signal,
      timeoutMilliseconds: LOCK_TIMEOUT_MILLISECONDS,
      isNeeded,
    });
    return memory;
  }

  /**
   * The reason that the system's ssh is needed, an empty string if ssh2 works, or undefined if nothing is
   * cached.
   */
  get known(): string | undefined {
    try {
      const isFresh = this.path && Date.now() - statSync(this.path).mtimeMs < KEPT_MILLISECONDS;
      return isFresh ? readFileSync(this.path, 'utf8') : undefined;
    } catch {
      return undefined;
    }
  }

  record(needsOpenSsh = ''): void {
    try {
      // Written atomically, since other processes are polling, and would read a half-written, empty file as
      // "ssh2 works".
      if (this.path && this.known !== needsOpenSsh)
        writeAtomically(this.path, needsOpenSsh, { durable: false });
    } catch {
      // This is only a cache. The next run finds out again.
    }
    this.close();
  }

  close(): void {
    this.release();
  }
}
