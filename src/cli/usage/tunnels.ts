import { type Command, InvalidArgumentError } from 'commander';
import { action, collect, withConfig, withRoute } from './shared';

function once(value: string, earlier: string | undefined): string {
  if (earlier !== undefined)
    throw new InvalidArgumentError('A tunnel is one forward. Add another for this, in the same --group.');
  return value;
}

function withTunnelKeys(command: Command): Command {
  return command
    .option('-L <forward>', '[address:]port:host:port, as for ssh', once)
    .option('-R <forward>', '[address:]port[:host:port], as for ssh', once)
    .option('-D <port>', '[address:]port for SOCKS, as for ssh', once)
    .option('--host <host>', 'the host, if it is not given after the name')
    .option('--mode <mode>', 'local, remote, socks, socks-remote, udp, subnet or mount')
    .option('--local <end>', "this machine's end")
    .option('--remote <end>', 'the far end')
    .option('--subnet <network>', 'a network or name, perhaps with :port, to send through the host', collect)
    .option('--exclude <network>', 'one to leave alone', collect)
    .option('--auto-nets', "send the server's own routes through it too")
    .option('--containers', 'send the traffic of local containers through it too')
    .option('--dns', 'send DNS queries through it')
    .option('--dns-server <address>', "a resolver to use instead of the server's")
    .option('--dns-domain <suffix>', 'send only queries under this domain', collect)
    .option('--user <name>', 'the user to log in as')
    .option('-p, --port <port>', 'the port to connect to')
    .option('-i, --identity <file>', 'an identity file')
    .option('-g, --group <name>', 'a group to put it in')
    .option('--keep-alive <seconds>', 'seconds between keep-alives; 0 is off');
}

export function defineTunnelCommands(program: Command): void {
  const tunnel = program.command('tunnel').description('saved tunnels');
  const tunnelAction = (name: 'up' | 'down' | 'run') =>
    action(async () => (await import('../commands/tunnel-control'))[name]);
  const editAction = (name: 'add' | 'edit' | 'remove' | 'importAll') =>
    action(async () => (await import('../commands/tunnel-edit'))[name]);
  const choosing = (name: string): Command =>
    tunnel
      .command(`${name} [names...]`)
      .option('-g, --group <name>', 'every tunnel in this group')
      .option('-a, --all', 'every tunnel');
  tunnel
    .command('list')
    .description('list tunnels and their state')
    .option('--json', 'print JSON')
    .action(action(async () => (await import('../commands/tunnel-list')).list));
  withRoute(choosing('up'), '-p')
    .description('start tunnels in the background, by name or glob')
    .option('--wait', 'keep trying a host that is not there yet, and return once it is')
    .action(tunnelAction('up'));
  choosing('down').description('stop tunnels').action(tunnelAction('down'));
  withRoute(choosing('run'), '-p').description('run tunnels in the foreground').action(tunnelAction('run'));
  withTunnelKeys(tunnel.command('add <name> [host]')).description('save a tunnel').action(editAction('add'));
  withTunnelKeys(tunnel.command('edit [name]'))
    .description('open tunnels.toml in your editor, or change one tunnel by flags')
    .action(editAction('edit'));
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
    .action(action(async () => (await import('../commands/tunnel-logs')).logs));
}
