import { join } from 'node:path';
import { Failure } from '../../base/errors';
import type { Destination } from '../../ssh/destination';
import { LogFile } from '../../storage/log-file';
import { defaultPreferences, loadPreferences } from '../../storage/preferences';
import { pathsFor } from '../../system/paths';
import { type CommandLine, configLinesOf, destinationOf, lastValue, routeFlagsOf } from '../ssh/command-line';
import { environmentFromFlags, type RouteFlags } from '../support/flags';
import { say } from '../support/output';

function requireTerminal(): void {
  if (process.stdin.isTTY && process.stdout.isTTY && process.env.TERM !== 'dumb') return;
  throw new Failure(
    'the deck needs a terminal; for scripts there are ssh, hosts, exec, get, put and more (see --help)',
  );
}

export async function deck(
  shell: Destination | undefined,
  flags: RouteFlags & { persist?: boolean },
): Promise<number> {
  requireTerminal();
  const problems: unknown[] = [];
  let preferences = defaultPreferences();
  try {
    preferences = loadPreferences(pathsFor(process.env));
  } catch (error) {
    problems.push(error);
  }
  const environment = environmentFromFlags(flags, preferences);
  // The deck owns the terminal, so -v writes to a file.
  const log = flags.verbose ? new LogFile(join(environment.paths.state, 'logs', 'debug.log')) : undefined;
  if (log) environment.log = log.add;
  const { runDeck } = await import('../../ui/run');
  const outcome = await runDeck({
    environment,
    preferences,
    problems,
    shell,
    localFolder: process.cwd(),
    persistsAll: flags.persist,
  });
  if (log) say(`The log is in ${log.path}.`);
  return outcome === 'demo' ? demo() : 0;
}

/**
 * Opens the deck with a shell on a host. ssh's flags for forwards, the agent and the user apply only to that
 * host, and not to others that the deck opens.
 */
export function deckOnHost(line: CommandLine): Promise<number> {
  const shell = destinationOf(line);
  const options = configLinesOf(line.flags);
  const persist = lastValue(line.flags, '--persist') !== undefined;
  const { o = [], ...route } = routeFlagsOf(line.flags);
  // -o takes precedence over a destination's own options, so drop any -o that would undo a flag such as -a or
  // -l.
  const keywordOf = (option: string): string | undefined => option.match(/\w+/)?.[0].toLowerCase();
  const decided = [...options, ...(lastValue(line.flags, 'l') ? ['User'] : [])]
    .filter((option) => !/^\w+Forward /.test(option))
    .map(keywordOf);
  const flags = { ...route, o: o.filter((option) => !decided.includes(keywordOf(option))), persist };
  return deck(options.length > 0 ? { ...shell, options } : shell, flags);
}

export async function demo(): Promise<number> {
  requireTerminal();
  const [{ startDemo }, { runDeck }] = await Promise.all([
    import('../../server/demo/demo'),
    import('../../ui/run'),
  ]);
  const { environment, localFolder, close } = await startDemo(process.env);
  await runDeck({
    environment,
    localFolder,
    preferences: loadPreferences(environment.paths),
    problems: [],
    isDemo: true,
  }).finally(close);
  return 0;
}
