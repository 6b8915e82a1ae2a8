"""The Spark recipes: spark.py mongo JARS SOURCE TARGET DATABASE, or spark.py cassandra JARS PORT FROM TO."""

import glob
import sys

from pyspark.sql import SparkSession

kind, jars, *where = sys.argv[1:]
spark = (
    SparkSession.builder.master("local[2]")
    .config("spark.jars", ",".join(glob.glob(f"{jars}/*.jar")))
    .config("spark.ui.enabled", "false")
    .config("spark.driver.memory", "2g")
    .getOrCreate()
)

if kind == "mongo":
    source, target, database = where
    names = {"database": database, "collection": "items"}
    rows = spark.read.format("mongo").options(uri=source, **names).load()
    rows.write.format("mongo").mode("append").options(uri=target, maxBatchSize="8000", **names).save()
else:
    port, source, target = where
    cql = "org.apache.spark.sql.cassandra"
    settings = {
        "spark.cassandra.connection.host": "127.0.0.1",
        "spark.cassandra.connection.port": port,
        "spark.cassandra.connection.remoteConnectionsPerExecutor": "10",
        "spark.cassandra.output.batch.size.rows": "1",
        # With 1,000 the writes fail on a node that shares two cores with Spark.
        "spark.cassandra.output.concurrent.writes": "100",
        "spark.cassandra.output.batch.grouping.buffer.size": "1000",
        "spark.cassandra.concurrent.reads": "512",
        "spark.cassandra.connection.keepAliveMS": "600000000",
        "table": "rows",
    }
    rows = spark.read.format(cql).options(keyspace=source, **settings).load()
    rows.write.format(cql).mode("append").options(keyspace=target, **settings).save()
