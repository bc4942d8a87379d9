import type { Command } from 'commander';
import { UsageError } from '../../base/errors';
import { action, withManyHosts, withRoute } from './shared';

/** Declares `ssh` only for help and completion. `runAsSsh` parses its command line. */
function describeSsh(program: Command): void {
  withRoute(program.command('ssh [host] [command...]'), '-p')
    .description('ssh(1), with its flags: for git, rsync and scripts, or a plain session')
    .option('-l <user>', 'the user to log in as')
    .option('-L <forward>', 'forward a local port: [address:]port:host:port')
    .option('-R <forward>', 'forward a remote port: [address:]port[:host:port]')
    .option('-D <port>', 'be a SOCKS proxy on [address:]port')
    .option('-N', 'run nothing, and only forward')
    .option('-W <target>', 'join stdin and stdout to host:port')
    .option('-A', 'forward the agent')
    .option('-t', 'ask for a terminal')
    .option('-T', 'do not ask for a terminal')
    .option('-n', 'do not read stdin')
    .option('-q', 'be quiet')
    .addHelpText(
      'after',
      "\nAll of ssh's other flags work too. For some, such as -X and -f, the system's ssh is run.",
    );
}

export function defineHostCommands(program: Command): void {
  describeSsh(program);
  const exec = withManyHosts(withRoute(program.command('exec [host] [command...]'), '-p'), 'run it on')
    .usage('[options] (HOST | --tag TAG | --hosts GLOB) COMMAND...')
    .description('run a command on one host, with its streams and status passed through, or on many')
    .option('-t', 'ask for a terminal')
    .option('-T', 'do not ask for a terminal')
    .option('-n', 'do not read stdin')
    .option('--stream', 'print lines as they come, each with its host in front')
    .option('--sudo', 'run it as root on those hosts; the password is asked for once')
    .option('--json', "print each host's status and output as JSON")
    .passThroughOptions();
  exec.action((first: string | undefined, words: string[]) => {
    if (exec.opts().tag || exec.opts().hosts) {
      const load = async () => (await import('../commands/exec-many')).execMany;
      return action(load)(first === undefined ? [] : [first, ...words], undefined, exec);
    }
    if (first === undefined) throw new UsageError('exec takes a host, or --tag or --hosts');
    // As with ssh, flags may also stand between the host and the command.
    const { operands, unknown } = exec.parseOptions(words);
    if (unknown[0]) throw new UsageError(`unknown option '${unknown[0]}'`);
    const forMany = ['tag', 'hosts', 'fanout', 'json', 'stream', 'timeout', 'sudo'].find(
      (name) => exec.opts()[name],
    );
    if (forMany)
      throw new UsageError(`--${forMany} is for many hosts: put --tag or --hosts in the place of "${first}"`);
    return action(async () => (await import('../commands/exec')).exec)(first, operands, undefined, exec);
  });

  withRoute(program.command('ports <host>'), '-p')
    .description('list the TCP ports that a host listens on')
    .option('--json', 'print JSON')
    .action(action(async () => (await import('../commands/ports')).ports));
}
