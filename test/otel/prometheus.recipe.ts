import { Controller, Get, Module, Req, Res } from '@nestjs/common';
import { PrometheusExporter } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';
import { CachingMetricsModule } from 'nestjs-caching/otel';
import type { IncomingMessage, ServerResponse } from 'node:http';

const exporter = new PrometheusExporter({ preventServerStart: true });
const meterProvider = new MeterProvider({ readers: [exporter] });

@Controller('metrics')
class MetricsController {
  @Get()
  scrape(
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse & { raw?: ServerResponse },
  ) {
    // Fastify keeps Node's response in `raw`.
    exporter.getMetricsRequestHandler(request, response.raw ?? response);
  }
}

@Module({
  imports: [CachingMetricsModule.register({ meterProvider })],
  controllers: [MetricsController],
})
export class MetricsModule {}
