// Which hosts have turned out to ignore commands, so that the next run does not start their forced command for nothing.
import { createHash } from 'node:crypto';
import { rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { orNone } from '../base/errors';
import { privateFolder } from '../system/paths';
import type { Host } from './config/host';
import { formatOptions, type OptionName } from './config/options';
import type { Environment } from './environment';

const KEPT_MILLISECONDS = 24 * 3600 * 1000;
/** A forced command may be tied to one key. */
const DECISIVE: OptionName[] = ['user', 'hostName', 'port', 'proxyJump', 'proxyCommand', 'identityFile'];

/** An empty file for each such host in the runtime folder. */
export class CommandMemory {
  constructor(
    private readonly host: Host,
    private readonly environment: Environment,
  ) {}

  get ignoresCommands(): boolean {
    const [writtenAt = 0] = orNone(() => [statSync(this.path).mtimeMs]);
    return Date.now() - writtenAt < KEPT_MILLISECONDS;
  }

  record(ignoresCommands: boolean): void {
    try {
      if (ignoresCommands) writeFileSync(this.path, '', { mode: 0o600 });
      else rmSync(this.path, { force: true });
    } catch {
      // It is found out again next time.
    }
  }

  private get path(): string {
    const facts = JSON.stringify([this.host.name, formatOptions(this.host.options, DECISIVE)]);
    const name = `no-commands-${createHash('sha256').update(facts).digest('hex').slice(0, 20)}`;
    return join(privateFolder(this.environment.paths.runtime), name);
  }
}
