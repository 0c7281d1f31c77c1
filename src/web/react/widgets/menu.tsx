import { Check, type LucideIcon } from 'lucide-react';
import { ContextMenu as Context, DropdownMenu as Dropdown } from 'radix-ui';
import { Fragment, useRef, type ReactNode } from 'react';
import { usePortalContainer } from './surface.js';

export interface MenuItem {
  label: string;
  icon?: LucideIcon;
  shortcut?: string;
  isDestructive?: boolean;
  /** Makes it one of a set of choices. */
  isChecked?: boolean;
  run: () => void;
}

interface MenuProps {
  /** Groups of items, with a line between them. */
  groups: MenuItem[][];
  children: ReactNode;
}

/** An item runs once the menu has given the focus back, so that a dialog which it opens keeps the focus. */
function useChoice() {
  const chosen = useRef<() => void>(undefined);
  return {
    choose: (run: () => void) => void (chosen.current = run),
    runChosen: () => {
      if (chosen.current) queueMicrotask(chosen.current);
      chosen.current = undefined;
    },
  };
}

interface ItemsProps extends Pick<MenuProps, 'groups'> {
  parts: typeof Context | typeof Dropdown;
  choose: (run: () => void) => void;
}

function Items({ groups, parts, choose }: ItemsProps) {
  const { Item, Separator } = parts;
  return groups
    .filter((items) => items.length > 0)
    .map((items, index) => (
      <Fragment key={index}>
        {index > 0 && <Separator className="bm-separator" />}
        {items.map(({ label, icon: Icon, shortcut, isDestructive, isChecked, run }) => (
          <Item
            key={label}
            className="bm-menu-item"
            data-destructive={isDestructive}
            onSelect={() => choose(run)}
            {...(isChecked !== undefined && { role: 'menuitemradio', 'aria-checked': isChecked })}
          >
            {Icon && <Icon />}
            <span>{label}</span>
            {shortcut && <kbd aria-hidden>{shortcut}</kbd>}
            {isChecked && <Check />}
          </Item>
        ))}
      </Fragment>
    ));
}

/** Its child is the button that opens it. */
export function Menu({ groups, children }: MenuProps) {
  const { choose, runChosen } = useChoice();
  return (
    <Dropdown.Root modal={false}>
      <Dropdown.Trigger asChild>{children}</Dropdown.Trigger>
      <Dropdown.Portal container={usePortalContainer()}>
        <Dropdown.Content
          className="bm-menu"
          align="start"
          sideOffset={6}
          collisionPadding={8}
          loop
          onCloseAutoFocus={runChosen}
        >
          <Items groups={groups} parts={Dropdown} choose={choose} />
        </Dropdown.Content>
      </Dropdown.Portal>
    </Dropdown.Root>
  );
}

/** Its child is the area in which it opens. */
export function ContextMenu({ groups, label, children }: MenuProps & { label: string }) {
  const { choose, runChosen } = useChoice();
  return (
    <Context.Root modal={false}>
      <Context.Trigger asChild>{children}</Context.Trigger>
      <Context.Portal container={usePortalContainer()}>
        <Context.Content className="bm-menu" aria-label={label} collisionPadding={8} loop onCloseAutoFocus={runChosen}>
          <Items groups={groups} parts={Context} choose={choose} />
        </Context.Content>
      </Context.Portal>
    </Context.Root>
  );
}

/** Opens the context menu around `element`, just below it. */
export function openContextMenuAt(element: Element) {
  const { left, bottom } = element.getBoundingClientRect();
  element.dispatchEvent(
    new MouseEvent('contextmenu', { bubbles: true, cancelable: true, clientX: left, clientY: bottom }),
  );
}
