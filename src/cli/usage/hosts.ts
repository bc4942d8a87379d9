import type { Command } from 'commander';
import { UsageError } from '../../base/errors';
import { action, collect, withRoute } from './shared';

export function defineHostCommands(program: Command): void {
  const exec = withRoute(program.command('exec [host] [command...]'), '-p')
    .usage('[options] (HOST | --tag TAG | --hosts GLOB) COMMAND...')
    .description('run a command on one host, with its streams and status passed through, or on many')
    .option('-t', 'ask for a terminal')
    .option('-T', 'do not ask for a terminal')
    .option('-n', 'do not read stdin')
    .option('--tag <tag>', 'run it on every host with this tag', collect)
    .option(
      '--hosts <glob>',
      "run it on every host of the ssh config that matches, as in 'web*,!web3'",
      collect,
    )
    .option('--fanout <count>', 'how many hosts at a time; by default 32')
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
    const forMany = ['tag', 'hosts', 'fanout', 'json'].find((name) => exec.opts()[name]);
    if (forMany)
      throw new UsageError(`--${forMany} is for many hosts: put --tag or --hosts in the place of "${first}"`);
    return action(async () => (await import('../commands/exec')).exec)(first, operands, undefined, exec);
  });

  withRoute(program.command('ports <host>'), '-p')
    .description('list the TCP ports that a host listens on')
    .option('--json', 'print JSON')
    .action(action(async () => (await import('../commands/ports')).ports));
}
