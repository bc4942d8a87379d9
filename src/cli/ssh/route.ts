// Which command lines are ssh's. The usual parser cannot read those, since a remote command has flags of its own.
import { UsageError } from '../../base/errors';
import { type CommandLine, isKnownLongFlag, splitCommandLine } from './command-line';

/** With a host and no flags but these, the deck opens. Any other flag asks for what ssh would do. */
const DECK_FLAGS = new Set([...'FoiJpvLRDAalC46g', '--transport', '--port', '--verbose', '--persist']);

function split(args: string[], stopsAtHost: boolean): CommandLine | undefined {
  try {
    return splitCommandLine(args, { stopsAtHost });
  } catch (error) {
    if (error instanceof UsageError) return undefined;
    throw error;
  }
}

/** Resolves to the exit status. Undefined means that the line is for the usual parser. */
export async function runAsSsh(args: string[], commands: string[]): Promise<number | undefined> {
  const start = split(args, true);
  if (start?.host === undefined) return undefined;
  // scp writes its host after `--`, and it may have a command's name.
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
  await (await import('./typing-slips')).refuseSlip(line, commands);
  if (line.command.length > 0 || line.flags.some(({ name }) => !DECK_FLAGS.has(name)))
    return (await import('../commands/ssh')).ssh(args);
  return (await import('../commands/deck')).deckOnHost(line);
}
