// Detects command lines in ssh's syntax. commander cannot parse those, since a remote command has flags of
// its own.
import { UsageError } from '../../base/errors';
import { type CommandLine, isKnownLongFlag, splitCommandLine } from './command-line';

/** A host with only these flags opens the deck. Any other flag makes sshdeck behave as ssh. */
const DECK_FLAGS = new Set([...'FoiJpvLRDAalC46g', '--transport', '--port', '--verbose', '--persist']);

function split(args: string[], stopsAtHost: boolean): CommandLine | undefined {
  try {
    return splitCommandLine(args, { stopsAtHost });
  } catch (error) {
    if (error instanceof UsageError) return undefined;
    throw error;
  }
}

/**
 * Runs the command line if it is in ssh's syntax, and resolves to the exit status. Undefined means that
 * commander should parse it.
 */
export async function runAsSsh(args: string[], commands: string[]): Promise<number | undefined> {
  const start = split(args, true);
  if (start?.host === undefined) return undefined;
  // scp puts its host after `--`, and that host may have the same name as a subcommand.
  const isPlainlyHost =
    start.forSystemSsh[start.hostIndex - 1] === '--' && start.flags.some(({ name }) => !DECK_FLAGS.has(name));
  if (isPlainlyHost) return (await import('../commands/ssh')).ssh(args);
  if (start.host === 'ssh') {
    if (start.command[0] === '--help' || start.command[0] === '-h') return undefined;
    const before = args.slice(0, args.length - start.command.length - 1);
    return (await import('../commands/ssh')).ssh([...before, ...start.command]);
  }
  const line = commands.includes(start.host) ? undefined : split(args, false);
  const isForParser = (name: string): boolean =>
    /^[hV]$/.test(name) || (name.length > 1 && !isKnownLongFlag(name));
  if (!line || line.flags.some(({ name }) => isForParser(name))) return undefined;
  await (await import('./typing-slips')).refuseMistypedCommand(line, commands);
  if (line.command.length > 0 || line.flags.some(({ name }) => !DECK_FLAGS.has(name)))
    return (await import('../commands/ssh')).ssh(args);
  return (await import('../commands/deck')).deckOnHost(line);
}
