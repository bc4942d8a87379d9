// The actions of the ports dialog: forwarding a host's listening port until the deck quits, and saving the
// forward as a tunnel.

import { endpointOf, type ListeningPort, listListeners, urlOf } from '../../hosts/ports';
import { formatEndpoint } from '../../net/endpoint';
import { type Destination, formatDestination } from '../../ssh/destination';
import { asWritten, TunnelsFile } from '../../tunnels/file';
import type { SavedTunnel } from '../../tunnels/saved';
import type { TunnelService } from '../../tunnels/status';
import { Form } from '../dialogs/form';
import { needSavedName } from '../pane';
import { forwardOf, freePortLike, type PortForwards, suggestedName } from './port-forwards';
import { PortsDialog } from './ports-dialog';
import type { TunnelsServices } from './services';

export async function showPorts(
  deck: TunnelsServices,
  destination: Destination,
  forwards: PortForwards,
  service: TunnelService,
): Promise<void> {
  const host = formatDestination(destination);
  const running = (listener: ListeningPort, on: TunnelService) =>
    forwardOf(on.statuses, destination, listener);
  const localPortOf = (listener: ListeningPort): number | undefined =>
    (running(listener, forwards) ?? running(listener, service))?.port;

  const toggle = async (listener: ListeningPort): Promise<string> => {
    for (const on of [forwards, service]) {
      const { name } = running(listener, on) ?? {};
      if (name !== undefined) return on.down(name).then(() => 'It is no longer forwarded.');
    }
    await forwards.forward(destination, listener);
    return `${urlOf(listener.port, localPortOf(listener) ?? 0)} leads there until you quit.`;
  };

  const save = async (listener: ListeningPort): Promise<string | undefined> => {
    needSavedName(destination);
    const forward = running(listener, forwards);
    const remote = formatEndpoint(endpointOf(listener));
    let saved: SavedTunnel | undefined;
    const form = new Form(`Save a tunnel to ${remote} on ${host}`, {
      verb: 'save',
      fields: [
        { name: 'name', label: 'Name', value: suggestedName(destination, listener) },
        {
          name: 'local',
          label: 'Listen here',
          value: `${forward?.port ?? (await freePortLike(listener.port))}`,
        },
      ],
      submit({ name, local }) {
        saved = new TunnelsFile(deck.environment).save({
          name: name.trim(),
          host,
          local: asWritten(local.trim()),
          remote,
        });
      },
    });
    await deck.ask(form);
    if (!saved) return undefined;
    if (!forward) return `Saved as ${saved.name}. Start it in Tunnels.`;
    await forwards.down(forward.name);
    await service.up(saved);
    return `Saved as ${saved.name}, which is running.`;
  };

  const list = (signal: AbortSignal): Promise<ListeningPort[]> =>
    deck.pool.use(destination, (connection) => listListeners(connection, signal), signal);
  const dialog = new PortsDialog(host, { list, localPortOf, toggle, save });
  const shown = deck.ask(dialog);
  dialog.load();
  await shown;
}
