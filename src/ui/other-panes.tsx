// Every pane except Hosts. They are loaded after the first frame is on screen, and before the first key is
// read.

import type { ReactNode } from 'react';
import { ConfigForwards } from '../tunnels/config-forwards';
import { DaemonClient } from '../tunnels/daemon/client';
import { TunnelManager } from '../tunnels/manager';
import type { TunnelService } from '../tunnels/status';
import { CapsulePane } from './capsule/pane';
import { CapsuleView } from './capsule/view';
import type { Deck, OtherPanes } from './deck';
import { FilesPane } from './files/pane';
import { FilesView } from './files/view';
import { LastLayout } from './last-layout';
import { ShellsPane } from './shell/pane';
import { ShellsView } from './shell/view';
import type { Tab } from './tabs';
import { TunnelsPane } from './tunnels/pane';
import { TunnelsView } from './tunnels/view';

/** The demo's tunnels run in this process, so they stay apart from the user's and end with it. */
function tunnelService({ options, environment, pool, messages }: Deck): TunnelService {
  if (options.isDemo) return new TunnelManager(() => pool);
  const daemon = new DaemonClient(environment, pool.prompter);
  daemon.follow(messages.report);
  return daemon;
}

/** Creates the panes and adds them to the deck. Returns the view of each. */
export function addOtherPanes(deck: Deck): Record<Exclude<Tab, 'hosts'>, () => ReactNode> {
  const { localFolder } = deck.options;
  const service = tunnelService(deck);
  const forwards = new ConfigForwards(deck.pool, service, deck.messages.report);
  const panes: OtherPanes = {
    shells: new ShellsPane(deck, forwards),
    files: new FilesPane(deck, localFolder),
    tunnels: new TunnelsPane(deck, service, forwards),
    capsule: new CapsulePane(deck, localFolder),
  };
  deck.addPanes(panes, new LastLayout(deck, panes.shells.workspace, panes.files));
  return {
    shells: () => <ShellsView {...panes.shells.model} />,
    files: () => <FilesView {...panes.files.model} />,
    tunnels: () => <TunnelsView {...panes.tunnels.model} />,
    capsule: () => <CapsuleView {...panes.capsule.model} />,
  };
}
