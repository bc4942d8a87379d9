// Remembers which hosts ignore the command they are given (as with ForceCommand), so that a later run does
// not trigger the forced command needlessly.
import { createHash } from 'node:crypto';
import { rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { emptyOnError } from '../base/errors';
import { privateFolder } from '../system/paths';
import type { Host } from './config/host';
import { formatOptions, type OptionName } from './config/options';
import type { Environment } from './environment';

const KEPT_MILLISECONDS = 24 * 3600 * 1000;
/**
 * The options that identify a login. The key is among them, since authorized_keys can force a command for one
 * key only.
 */
const IDENTIFYING_OPTIONS: OptionName[] = [
  'user',
  'hostName',
  'port',
  'proxyJump',
  'proxyCommand',
  'identityFile',
];

/**
 * An empty file in the runtime folder marks a host that ignores commands. The mark expires
 * `KEPT_MILLISECONDS` after the file was last written.
 */
export class CommandMemory {
  constructor(
    private readonly host: Host,
    private readonly environment: Environment,
  ) {}

  get ignoresCommands(): boolean {
    const [writtenAt = 0] = emptyOnError(() => [statSync(this.path).mtimeMs]);
    return Date.now() - writtenAt < KEPT_MILLISECONDS;
  }

  record(ignoresCommands: boolean): void {
    try {
      if (ignoresCommands) writeFileSync(this.path, '', { mode: 0o600 });
      else rmSync(this.path, { force: true });
    } catch {
      // This is only a cache. The next run detects the forced command again.
    }
  }

  private get path(): string {
    const facts = JSON.stringify([this.host.name, formatOptions(this.host.options, IDENTIFYING_OPTIONS)]);
    const name = `no-commands-${createHash('sha256').update(facts).digest('hex').slice(0, 20)}`;
    return join(privateFolder(this.environment.paths.runtime), name);
  }
}
