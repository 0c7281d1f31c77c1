import { ChevronRight, Ellipsis, Folder } from 'lucide-react';
import { Fragment, type HTMLAttributes } from 'react';
import { ancestryOf, nameOf } from '../paths.js';
import { IconButton } from './button.js';
import { Menu } from './menu.js';
import { useLabels } from './surface.js';

/** Beside the root. The folders between go into a menu. */
const SHOWN = 3;

interface BreadcrumbsProps {
  folder: string;
  navigate: (folder: string) => void;
  dropProps?: (folder: string) => HTMLAttributes<HTMLElement>;
}

export function Breadcrumbs({ folder, navigate, dropProps }: BreadcrumbsProps) {
  const labels = useLabels();
  const ancestry = ancestryOf(folder);
  const hidden = ancestry
    .slice(0, -SHOWN)
    .map((path) => ({ label: nameOf(path), icon: Folder, run: () => navigate(path) }));
  return (
    <nav className="bm-breadcrumbs" aria-label={labels.breadcrumbs}>
      <ol>
        {['', ...ancestry.slice(-SHOWN)].map((path) => (
          <Fragment key={path}>
            <li>
              {path && <ChevronRight />}
              <button
                type="button"
                aria-current={path === folder ? 'page' : undefined}
                onClick={() => navigate(path)}
                {...dropProps?.(path)}
              >
                {path ? nameOf(path) : labels.root}
              </button>
            </li>
            {!path && hidden.length > 0 && (
              <li data-fixed>
                <ChevronRight />
                <Menu groups={[hidden]}>
                  <IconButton icon={Ellipsis} label={labels.more} />
                </Menu>
              </li>
            )}
          </Fragment>
        ))}
      </ol>
    </nav>
  );
}
