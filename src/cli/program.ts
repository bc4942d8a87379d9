// Declares the commands and their flags. Those for hosts, files, tunnels and capsules are declared in usage/.
import { Command, CommanderError, Option } from 'commander';
import { VERSION } from '../base/version';
import { runAsSsh } from './ssh/route';
import type { RouteFlags } from './support/flags';
import { defineCapsuleCommands } from './usage/capsules';
import { defineFileCommands } from './usage/files';
import { defineHostCommands } from './usage/hosts';
import { action, withConfig, withRoute } from './usage/shared';
import { defineTunnelCommands } from './usage/tunnels';

export function buildProgram(): Command {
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
    .option(
      '--persist',
      'keep shells alive on the server through lost links and quitting; it needs tmux there',
    )
    .argument('[host]', 'open a shell on this host: an alias, [user@]host or ssh:// URI')
    .argument('[command...]', 'run this there instead, as "sshdeck ssh" does')
    .addHelpText('after', "\nWith a host, ssh's flags can be given too, such as -L, -R, -D, -A and -l.")
    // Reached only without a host, since `runAsSsh` handles every command line that has one.
    .action(
      action(async () => {
        const { deck } = await import('./commands/deck');
        return (_host: undefined, _command: string[], flags: RouteFlags) => deck(undefined, flags);
      }),
    );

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

  defineHostCommands(program);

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

  defineFileCommands(program);
  defineTunnelCommands(program);
  defineCapsuleCommands(program);

  program
    .command('completion <shell>')
    .description('print the completion script for bash, zsh, fish or powershell')
    .action(action(async () => (await import('./commands/completion')).completion));
  program
    .command('__complete [words...]', { hidden: true })
    .action(action(async () => (await import('./commands/completion')).complete.bind(undefined, program)));
  return program;
}

export async function run(args: string[]): Promise<number> {
  try {
    const program = buildProgram();
    const status = await runAsSsh(args, ['help', ...program.commands.map((command) => command.name())]);
    if (status !== undefined) return status;
    await program.parseAsync(args, { from: 'user' });
    return Number(process.exitCode ?? 0);
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    return error.exitCode === 0 ? 0 : 2;
  }
}
