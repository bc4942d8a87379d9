import { UsageError } from '../../base/errors';
import { isTypoOf } from '../../base/text';
import { type CommandLine, routeFlagsOf } from './command-line';

async function isKnownHost(name: string, { flags }: CommandLine): Promise<boolean> {
  const [{ environmentFromFlags }, { SshConfig }, { previewHost }, { HostTrust }, { currentPreferences }] =
    await Promise.all([
      import('../support/flags'),
      import('../../ssh/config/load'),
      import('../../ssh/config/resolve'),
      import('../../ssh/trust/host-trust'),
      import('../../storage/preferences'),
    ]);
  const environment = environmentFromFlags({ ...routeFlagsOf(flags), i: [] });
  const config = new SshConfig(environment);
  if (config.hosts.has(name) || name in currentPreferences(environment.paths).hosts) return true;
  return new HostTrust(previewHost(config, { host: name }), environment).knownAlgorithms.length > 0;
}

/**
 * Throws if an unknown host looks like a misspelt subcommand. `sshdeck snyc a b` must not run "a b" on
 * whichever machine answers to "snyc".
 */
export async function refuseMistypedCommand(line: CommandLine, commands: string[]): Promise<void> {
  const { host = '' } = line;
  const meant = /^\w+$/.test(host) && commands.find((command) => isTypoOf(host.toLowerCase(), command));
  if (!meant || (await isKnownHost(host, line))) return;
  throw new UsageError(
    `"${host}" is no command and no known host; did you mean "${meant}"? For a host, write ssh://${host}`,
  );
}
