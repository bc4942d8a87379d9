// Which hosts have turned out to need OpenSSH. From 9.8, sshd turns away an address that keeps leaving without a login.
import { createHash } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { ignore } from '../base/errors';
import { VERSION } from '../base/version';
import { writeAtomically } from '../storage/atomic-write';
import { privateFolder } from '../system/paths';
import { acquireLock } from '../system/process-lock';
import { formatOptions, type OptionName } from './config/options';
import type { Attempt } from './connection';

const KEPT_MILLISECONDS = 24 * 3600 * 1000;
/** For another process that is finding out. */
const LOCK_TIMEOUT_MILLISECONDS = 15_000;
const DECISIVE: OptionName[] = [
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

/** A file for each host in the runtime folder. It holds the reason for OpenSSH, or nothing if ssh2 will do. */
export class TransportMemory {
  private release: () => void = ignore;

  private constructor(private readonly path: string | undefined) {}

  /** If nothing is known yet, only one of several commands at once goes ahead to find out. */
  static async open({ host, environment, signal }: Attempt): Promise<TransportMemory> {
    const facts = JSON.stringify([VERSION, formatOptions(host.options, DECISIVE)]);
    const name = `host-${createHash('sha256').update(facts).digest('hex').slice(0, 20)}`;
    let path: string;
    try {
      path = join(privateFolder(environment.paths.runtime), name);
    } catch {
      return new TransportMemory(undefined);
    }
    const memory = new TransportMemory(path);
    const isNeeded = (): boolean => memory.known === undefined;
    memory.release = await acquireLock(`${path}.lock`, {
      signal,
      timeoutMilliseconds: LOCK_TIMEOUT_MILLISECONDS,
      isNeeded,
    });
    return memory;
  }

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
      // Others are watching for it, and would take a file that is still empty for an answer.
      if (this.path && this.known !== needsOpenSsh)
        writeAtomically(this.path, needsOpenSsh, { durable: false });
    } catch {
      // It is found out again next time.
    }
    this.close();
  }

  close(): void {
    this.release();
  }
}
