import { type Command, Option, type OptionValues } from 'commander';

/** A command gets its arguments and flags as commander passes them, and resolves to the exit status. */
type Handler = (...args: never[]) => Promise<number> | number;

export const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function withConfig(command: Command): Command {
  return command
    .option('-F <file>', 'read this ssh config instead of the usual ones')
    .option('-o <option>', 'an ssh option, as Name=value', collect);
}

export function withRoute(command: Command, portFlag?: string): Command {
  withConfig(command)
    .option('-i <file>', 'an identity file', collect)
    .option('-J <hosts>', 'jump through these hosts');
  if (portFlag) command.option(`${portFlag}, --port <port>`, 'the port to connect to');
  return command
    .addOption(new Option('--transport <name>', 'how to connect').choices(['auto', 'ssh2', 'openssh']))
    .option('-v, --verbose', 'explain each step of connecting');
}

export function withTransfer(command: Command): Command {
  // The first matching pattern decides, so files of patterns go in the same list as --exclude, in order.
  command.on('option:exclude-from', (file: string) =>
    command.setOptionValue('exclude', [...(command.getOptionValue('exclude') ?? []), { file }]),
  );
  return withRoute(command, '-P')
    .option('--exclude <pattern>', "leave matching paths alone, by rsync's rules", collect)
    .option('--exclude-from <file>', 'read such patterns from a file, one on each line; - is stdin')
    .option('--backup-dir <folder>', 'keep whatever is replaced or deleted in this folder, at the target')
    .option('-l, --limit <rate>', 'limit the speed: Kbit/s, or bytes as in 500k or 2M')
    .option('--connections <count>', 'the most connections to use, from 1 to 16; 4 by default')
    .option('--verify', 'compare checksums before a file takes its name')
    .option('--inplace', 'write straight into the target, with no partial file')
    .option('--sudo', 'read and write on the host as root')
    .option('--json', 'print the outcome as JSON')
    .option('-q, --quiet', 'print only errors');
}

export function withManyHosts(command: Command, verb: string): Command {
  return command
    .option('--tag <tag>', `${verb} every host with this tag`, collect)
    .option(
      '--hosts <glob>',
      `${verb} every host of the ssh config that matches, as in 'web*,!web3'`,
      collect,
    )
    .option('--fanout <count>', 'how many of those hosts at a time; by default 32')
    .option('--timeout <seconds>', 'give up on each of those hosts after this long');
}

export function withListening(command: Command): Command {
  return command
    .option('--listen <address>', 'an address, or address:port, instead of loopback; * is all of them')
    .option('-p, --port <port>', 'the port to listen on; 0 is any free one')
    .option('--host-key <file>', 'where the host key is kept');
}

/** Includes flags given before the subcommand's name. For repeated flags those come first, as in ssh. */
function flagsOf(command: Command): OptionValues {
  const flags = command.optsWithGlobals();
  const earlier = command.parent ? flagsOf(command.parent) : {};
  for (const [name, own] of Object.entries(command.opts()))
    if (Array.isArray(own) && Array.isArray(earlier[name])) flags[name] = [...earlier[name], ...own];
  return flags;
}

/** Wraps a handler that is imported only when its command runs, which keeps start-up fast. */
export function action(load: () => Promise<Handler>): (...args: unknown[]) => Promise<void> {
  return async (...args) => {
    const flags = flagsOf(args.at(-1) as Command);
    process.exitCode = await (await load())(...([...args.slice(0, -2), flags] as never[]));
  };
}
