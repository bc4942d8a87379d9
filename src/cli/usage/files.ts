import type { Command } from 'commander';
import { action, collect, withListening, withManyHosts, withRoute, withTransfer } from './shared';

export function defineFileCommands(program: Command): void {
  const copy = (name: 'get' | 'put'): Command =>
    withTransfer(program.command(`${name} <paths...>`))
      .option('-r, --recursive', 'copy folders')
      .option('-p, --preserve', 'keep times and modes')
      .action(action(async () => (await import('../commands/copy'))[name]));
  copy('get')
    .usage('[options] HOST:PATH... LOCAL')
    .description('download HOST:PATH... to LOCAL; resumes by itself')
    .option('--stdout', 'write the files to stdout, and take no LOCAL');
  withManyHosts(copy('put'), 'upload to :PATH on')
    .usage('[options] LOCAL... HOST:PATH')
    .description('upload LOCAL... to HOST:PATH; resumes by itself; - is stdin');

  withManyHosts(withTransfer(program.command('sync <source> <target>')), 'sync to :PATH on')
    .description('make the target folder a mirror of the source; either may be HOST:PATH')
    .option('-n, --dry-run', 'print the plan, and change nothing')
    .option('--delete', 'delete what the source does not have')
    .option('--max-delete <count>', 'delete nothing, and fail, if there is more than this to delete')
    .option('-u, --update', 'keep a file that is newer than its source')
    .option('--gitignore', 'leave alone what git ignores in the source, and .git')
    .option('--watch', 'go on, and send each change in a local source')
    .option('-c, --checksum', 'compare contents, not sizes and times')
    .option('-p, --preserve', 'keep times and modes, as sync always does')
    .action(action(async () => (await import('../commands/sync')).sync));

  withRoute(program.command('sftp [destination] [local-path]'), '-P')
    .description('sftp(1), with its flags, prompt and batch files')
    .option('-4', 'use only IPv4')
    .option('-6', 'use only IPv6')
    .option('-A', 'forward the agent')
    .option('-a', 'continue partial files')
    .option('-B <bytes>', 'the largest request')
    .option('-b <file>', 'run the commands in this file, or - for stdin, and stop at a failure')
    .option('-C', 'compress')
    .option('-c <ciphers>', 'the ciphers to allow')
    .option('-D <command>', 'talk to a local SFTP server, with no SSH')
    .option('-f', 'flush each file to disk')
    .option('-l <rate>', 'limit the speed, in Kbit/s')
    .option('-N', 'do not be quiet under -b')
    .option('-p', 'keep times and modes')
    .option('-q', 'be quiet')
    .option('-R <count>', 'the most requests at once')
    .option('-r', 'copy folders')
    .option('-S <program>', 'connect with this program, which takes the flags of ssh')
    .option('-s <subsystem>', 'the subsystem, or the path of the server program')
    .option('-X <option>', 'buffer=BYTES or nrequests=COUNT', collect)
    .action(action(async () => (await import('../commands/sftp')).sftp));

  withListening(program.command('serve <folder>'))
    .description('share a folder over SFTP')
    .requiredOption('--authorized-keys <file>', 'the keys that may come in')
    .option('--write', 'allow changes')
    .action(action(async () => (await import('../commands/serve')).serve));
}
