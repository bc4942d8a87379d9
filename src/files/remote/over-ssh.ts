import type { Channel } from '../../ssh/channels/channel';
import type { Connection } from '../../ssh/connection';
import { formatDestination } from '../../ssh/destination';
import type { Link } from '../../ssh/pool';
import type { Prompter } from '../../ssh/prompter';
import type { HostSettings } from '../../storage/preferences';
import type { StartCommand } from '../helper/session';
import type { AddedOptions } from './added-carriers';
import type { OpenStream } from './lanes';
import { type Remote, RemoteFileSystem } from './remote';
import { RootServers } from './sudo';

/**
 * The channel's receive window. It is more than a transfer ever has in flight, so that it is never the
 * bottleneck.
 */
const WINDOW_BYTES = 48 * 1024 * 1024;

export interface SftpOptions extends HostSettings {
  subsystem?: string;
  mayForwardAgent?: boolean;
  needsSftp?: boolean;
  /** Set to access files as root, through sudo. */
  sudo?: { label: string; prompter: Prompter };
}

function widened(channel: Channel): Channel {
  channel.window.setFixedSize(WINDOW_BYTES);
  channel.stderr.resume();
  return channel;
}

function commandsOn(connection: Connection): StartCommand {
  return async (line, signal, isOptional) => {
    const whenFull = isOptional ? 'fail' : 'log-in-unasked';
    return widened(
      await connection.commands.start({
        action: 'work on files',
        line,
        isOptional,
        whenFull,
        signal,
      }),
    );
  };
}

/**
 * The file system of a host. It takes ownership of `link`, and releases it when the file system is closed.
 */
export function filesOver(link: Link, options: SftpOptions): RemoteFileSystem {
  const { subsystem = 'sftp', mayForwardAgent = false, sudo } = options;
  const rootServers = sudo && new RootServers(link.name, sudo.prompter);
  let id = link.name;
  let route = '';
  let current: Connection | undefined;
  // As in sftp(1), a name with a slash in it is a program to run.
  const streamsOn =
    (connection: Connection): OpenStream =>
    async (signal, isOptional) => {
      const whenFull = isOptional ? 'fail' : 'log-in';
      if (rootServers) return widened(await rootServers.start(connection, signal, isOptional));
      if (subsystem.includes('/')) return widened(await connection.execServer(subsystem, whenFull));
      return widened(await connection.subsystem(subsystem, mayForwardAgent, whenFull, true));
    };
  const startCommand: StartCommand = async (line, signal, isOptional) =>
    commandsOn(await link.connection(signal))(line, signal, isOptional);
  const added: AddedOptions = {
    most: options.connections,
    first: () => current,
    streamsOn,
    commandsOn: options.helpers ? commandsOn : undefined,
  };
  const remote: Remote = {
    label: sudo?.label ?? link.name,
    isRoot: sudo !== undefined,
    reconnector: link.reconnector,
    get id() {
      return id;
    },
    get route() {
      return route;
    },
    prefersInPlace: options.inplace,
    needsSftp: options.needsSftp,
    async open(signal, isOptional) {
      const connection = await link.connection(signal);
      const { user, hostName, port, proxyCommand, proxyJump } = connection.host.options;
      id = `${sudo ? 'root' : user}@${hostName}:${port}`;
      route = proxyCommand ? `${link.name} ${proxyCommand}` : proxyJump.map(formatDestination).join();
      current = connection;
      return streamsOn(connection)(signal, isOptional);
    },
    // No added connections under sudo, because each would have to answer sudo's prompt again.
    added: sudo ? undefined : added,
    compression: () => (current?.isOpen ? current.compression : undefined),
    log: (text) => current?.log(text),
    startCommand: options.helpers ? startCommand : undefined,
    release: () => link.release(),
  };
  return new RemoteFileSystem(remote);
}
