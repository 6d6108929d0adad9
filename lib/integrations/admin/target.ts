import { BadRequestException } from '@nestjs/common';

/** What Express's and Fastify's requests have in common. */
export interface AdminRequest {
  readonly url: string;
  readonly originalUrl?: string;
  readonly params: Readonly<Record<string, string | undefined>>;
}

const PARTS = ['name', 'key', 'tag', 'partition'] as const;
type TargetPart = (typeof PARTS)[number];

/** In a path, this says that the value is in the query: there, `..` and long text arrive intact. */
const IN_QUERY = '-';

/** What a request names. It is read from the raw URL, which no pipe or query parser has changed. */
export class AdminTarget {
  private readonly path: string;
  private readonly query: URLSearchParams;

  constructor(private readonly request: AdminRequest) {
    const [path, ...query] = (request.originalUrl ?? request.url).split('?');
    this.path = path;
    this.query = new URLSearchParams(query.join('?'));
  }

  /** Refuses a request that seems to mean less than its route would remove. */
  only(...parts: TargetPart[]): this {
    // Express takes `/caches/` for `/caches`, and a client sends just that for an empty name or `.`.
    if (this.path.endsWith('/')) {
      throw new BadRequestException('The path ends in a slash. Is a name, key or tag missing?');
    }
    const stray = PARTS.find((part) => this.query.has(part) && !parts.includes(part));
    if (stray) throw new BadRequestException(`This route takes no ?${stray}=.`);
    return this;
  }

  get(part: Exclude<TargetPart, 'partition'>): string {
    const inPath = this.request.params[part] ?? '';
    const inQuery = this.queried(part);
    if (inQuery === undefined || inPath === IN_QUERY) return inQuery ?? inPath;
    throw new BadRequestException(`With ?${part}=, put "${IN_QUERY}" for the ${part} in the path.`);
  }

  partition(): string | undefined {
    const partition = this.queried('partition');
    if (partition === '') throw new BadRequestException('?partition= is empty.');
    return partition;
  }

  private queried(part: TargetPart): string | undefined {
    const values = this.query.getAll(part);
    if (values.length > 1) throw new BadRequestException(`Give ?${part}= only once.`);
    return values.at(0);
  }
}
