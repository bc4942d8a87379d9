import type { ReactNode } from 'react';
import type { DeckServices, Pane } from '../pane';
import { styled } from '../widgets/line';
import { type Area, invitation, Panel } from '../widgets/panel';

export class CapsulePane implements Pane {
  readonly scope = 'capsule';
  readonly actions = {};

  constructor(private readonly deck: DeckServices) {}

  view(area: Area): ReactNode {
    const lines = invitation(
      [['This version cannot browse capsules.']],
      [[this.deck.keymap.keyFor('deck', 'hosts'), 'back to the hosts']],
    );
    return <Panel title={[styled('bold', 'Capsule')]} lines={lines} {...area} isFocused />;
  }
}
