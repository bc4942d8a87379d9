// The commands and their flags. Each action loads its own file, so a command pays only for what it uses.
import { Command, CommanderError, Option } from 'commander';
import { UsageError } from '../base/errors';
import { VERSION } from '../base/version';

/** A command gets its arguments and flags as commander passes them, and resolves to the exit status. */
type Handler = (...args: never[]) => Promise<number> | number;

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

function withConfig(command: Command): Command {
  return command
    .option('-F <file>', 'read this ssh config instead of the usual ones')
    .option('-o <option>', 'an ssh option, as Name=value', collect);
}

function withRoute(command: Command, portFlag?: string): Command {
  withConfig(command)
    .option('-i <file>', 'an identity file', collect)
    .option('-J <hosts>', 'jump through these hosts');
  if (portFlag) command.option(`${portFlag}, --port <port>`, 'the port to connect to');
  return command
    .addOption(new Option('--transport <name>', 'how to connect').choices(['auto', 'ssh2', 'openssh']))
    .option('-v, --verbose', 'explain each step of connecting');
}

function withTransfer(command: Command): Command {
  return withRoute(command, '-P')
    .option('-l, --limit <rate>', 'limit the speed: Kbit/s, or bytes as in 500k or 2M')
    .option('--verify', 'compare checksums before a file takes its name')
    .option('--json', 'print the outcome as JSON')
    .option('-q, --quiet', 'print only errors');
}

export function buildProgram(onStatus: (status: number) => void): Command {
  const action =
    (load: () => Promise<Handler>) =>
    async (...args: unknown[]): Promise<void> => {
      // Flags that were given before the command's name count too.
      const flags = (args.at(-1) as Command).optsWithGlobals();
      onStatus(await (await load())(...([...args.slice(0, -2), flags] as never[])));
    };

  const program = new Command('sshdeck')
    .description(
      'A terminal SSH client: shells, files, tunnels and capsules. With no command, it opens the deck.',
    )
    .version(`sshdeck ${VERSION}`)
    .enablePositionalOptions()
    .exitOverride()
    .helpCommand(true)
    .configureOutput({
      outputError: (text, write) =>
        write(
          `sshdeck: ${text
            .replace(/^error: /, '')
            .trim()
            .replace('\n', ' ')}\n`,
        ),
    });
  withRoute(program, '-p')
    .argument('[host]', 'open a shell on this host: an alias, [user@]host or ssh:// URI')
    .action(action(async () => (await import('./commands/deck')).deck));

  program
    .command('demo')
    .description('open the deck on an embedded, throwaway host')
    .action(action(async () => (await import('./commands/deck')).demo));

  withConfig(program.command('hosts'))
    .description('list the hosts in the ssh config')
    .option('--json', 'print JSON')
    .action(action(async () => (await import('./commands/hosts')).hosts));

  withRoute(program.command('config <host>'), '-p')
    .description("print a host's resolved options, as ssh -G spells them")
    .action(action(async () => (await import('./commands/config')).config));

  const exec = withRoute(program.command('exec <host> [command...]'), '-p')
    .description('run a command; its streams and exit status pass through')
    .option('-t', 'ask for a terminal')
    .option('-T', 'do not ask for a terminal')
    .option('-n', 'do not read stdin')
    .passThroughOptions();
  exec.action((host: string, words: string[]) => {
    // As with ssh, flags may also stand between the host and the command.
    const { operands, unknown } = exec.parseOptions(words);
    if (unknown[0]) throw new UsageError(`unknown option '${unknown[0]}'`);
    return action(async () => (await import('./commands/exec')).exec)(host, operands, undefined, exec);
  });

  const copies = [
    ['get', 'download HOST:PATH... to LOCAL; resumes by itself'],
    ['put', 'upload LOCAL... to HOST:PATH; resumes by itself'],
  ] as const;
  for (const [name, description] of copies) {
    withTransfer(program.command(`${name} <paths...>`))
      .usage(name === 'get' ? '[options] HOST:PATH... LOCAL' : '[options] LOCAL... HOST:PATH')
      .description(description)
      .option('-r, --recursive', 'copy folders')
      .option('-p, --preserve', 'keep times and modes')
      .action(action(async () => (await import('./commands/copy'))[name]));
  }

  withTransfer(program.command('sync <source> <target>'))
    .description('make the target folder a mirror of the source; either may be HOST:PATH')
    .option('-n, --dry-run', 'print the plan, and change nothing')
    .option('--delete', 'delete what the source does not have')
    .option('--exclude <glob>', 'leave matching paths alone', collect)
    .option('-c, --checksum', 'compare contents, not sizes and times')
    .option('-p, --preserve', 'keep times and modes, as sync always does')
    .action(action(async () => (await import('./commands/sync')).sync));

  const key = program.command('key').description('list, make and install keys');
  const keyAction = (name: 'list' | 'create' | 'copy') =>
    action(async () => (await import('./commands/key'))[name]);
  key
    .command('list')
    .description('list the keys in the agent and in ~/.ssh')
    .option('--json', 'print JSON')
    .action(keyAction('list'));
  key
    .command('new [file]')
    .description('make a key; by default ~/.ssh/id_ed25519')
    .addOption(
      new Option('-t, --type <type>', 'the kind of key')
        .choices(['ed25519', 'ecdsa', 'rsa'])
        .default('ed25519'),
    )
    .option('-C, --comment <text>', 'a comment; by default user@host')
    .option('--no-passphrase', 'do not ask for a passphrase')
    .action(keyAction('create'));
  withRoute(key.command('copy <host>'), '-p')
    .description("add your key, or the one given with -i, to a host's authorized_keys")
    .action(keyAction('copy'));

  const tunnel = program.command('tunnel').description('saved tunnels');
  const tunnelAction = (name: 'up' | 'down' | 'run') =>
    action(async () => (await import('./commands/tunnel-control'))[name]);
  const editAction = (name: 'add' | 'remove' | 'importAll') =>
    action(async () => (await import('./commands/tunnel-edit'))[name]);
  const choosing = (name: string): Command =>
    tunnel
      .command(`${name} [names...]`)
      .option('-g, --group <name>', 'every tunnel in this group')
      .option('-a, --all', 'every tunnel');
  tunnel
    .command('list')
    .description('list tunnels and their state')
    .option('--json', 'print JSON')
    .action(action(async () => (await import('./commands/tunnel-list')).list));
  withRoute(choosing('up'), '-p')
    .description('start tunnels in the background, by name or glob')
    .action(tunnelAction('up'));
  choosing('down').description('stop tunnels').action(tunnelAction('down'));
  withRoute(choosing('run'), '-p').description('run tunnels in the foreground').action(tunnelAction('run'));
  tunnel
    .command('add <name> [host]')
    .description('save a tunnel')
    .option('-L <forward>', '[address:]port:host:port, as for ssh')
    .option('-R <forward>', '[address:]port[:host:port], as for ssh')
    .option('-D <port>', '[address:]port for SOCKS, as for ssh')
    .option('--host <host>', 'the host, if it is not given after the name')
    .option('--mode <mode>', 'local, remote, socks, socks-remote, udp, subnet or mount')
    .option('--local <end>', "this machine's end")
    .option('--remote <end>', 'the far end')
    .option('--subnet <network>', 'a network to send through the host', collect)
    .option('--exclude <network>', 'a network to leave alone', collect)
    .option('--auto-nets', "send the server's own routes through it too")
    .option('--dns', 'send DNS queries through it')
    .option('--dns-server <address>', "a resolver to use instead of the server's")
    .option('--dns-domain <suffix>', 'send only queries under this domain', collect)
    .option('--user <name>', 'the user to log in as')
    .option('-p, --port <port>', 'the port to connect to')
    .option('-i, --identity <file>', 'an identity file')
    .option('-g, --group <name>', 'a group to put it in')
    .option('--keep-alive <seconds>', 'seconds between keep-alives; 0 is off')
    .action(editAction('add'));
  tunnel
    .command('remove <names...>')
    .description('stop and delete saved tunnels')
    .action(editAction('remove'));
  withConfig(tunnel.command('import [files...]'))
    .description("take over the tunnels of boring and sshuttle, and the ssh config's forwards")
    .option('-n, --dry-run', 'only say what would be added')
    .action(editAction('importAll'));
  tunnel
    .command('logs [names...]')
    .description("print tunnels' logs")
    .option('-f, --follow', 'keep printing new lines')
    .action(action(async () => (await import('./commands/tunnel-logs')).logs));

  return program;
}

export async function run(args: string[]): Promise<number> {
  let status = 0;
  const program = buildProgram((result) => {
    status = result;
  });
  try {
    await program.parseAsync(args, { from: 'user' });
    return status;
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    return error.exitCode === 0 ? 0 : 2;
  }
}
