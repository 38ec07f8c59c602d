"""Tables in an object store: moto's S3 server, on loopback."""

import traceback

import boto3
import fsspec
import polars as pl
import pytest
import s3fs
from moto.server import ThreadedMotoServer

from ewdp_ray.errors import InputError
from tests.tables.support import LONG, VECTORS, assert_refused, read, vectors

KEY, SECRET = "AKIDEXAMPLE", "hush/hush+42"


@pytest.fixture(scope="module")
def endpoint():
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    address = f"127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", f"http://{address}")
        patch.setenv("AWS_ACCESS_KEY_ID", "dummy")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        files = s3fs.S3FileSystem(skip_instance_cache=True)
        files.mkdir("tables")
        files.pipe("tables/long.csv", LONG.encode(), ACL="public-read")
        files.pipe("tables/bad.csv", (LONG + "D,A,-1,oops\n").encode(), ACL="public-read")
        files.pipe("tables/hive/_SUCCESS", b"")
        for name in ("007", "Tea"):
            with files.open(f"tables/hive/category={name}/0.parquet", "wb") as stream:
                pl.read_csv(LONG.encode()).write_parquet(stream)
        yield address
    server.stop()


def test_a_file(endpoint):
    assert vectors(read("s3://tables/long.csv")) == VECTORS
    assert vectors(read(f"s3://{KEY}:{SECRET}@tables/long.csv")) == VECTORS
    assert vectors(read(f"http://{endpoint}/tables/long.csv?download=1")) == VECTORS


@pytest.mark.parametrize("source", ["s3://tables/hive", "s3://tables/hive/", "s3://tables/hive/*/*.parquet"])
def test_a_partitioned_prefix(endpoint, source):
    catalogue = read(source)
    assert {name: vectors(catalogue, name) for name in catalogue.names} == {"007": VECTORS, "Tea": VECTORS}


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("s3://{key}:{secret}@tables/bad.csv", "s3://tables/bad.csv, row 8"),
        ("s3://{key}:{secret}@tables/absent.csv", "no file s3://tables/absent.csv"),
        ("s3://{key}:{secret}@absent/long.csv", "no file s3://absent/long.csv"),
        ("s3://{key}:{secret}@tables/*.xlsx", "s3://tables/*.xlsx holds no table"),
        ("http://{endpoint}/tables/bad.csv?user={key}&token={secret}", "tables/bad.csv, row 8"),
        ("http://{endpoint}/tables/absent.csv?user={key}&token={secret}", "tables/absent.csv"),
        ("nosuch://{key}:{secret}@tables/long.csv", "nosuch://tables/long.csv"),
    ],
)
def test_errors_name_the_table_and_never_the_credentials(endpoint, source, words):
    with pytest.raises(InputError) as refusal:
        read(source.format(key=KEY, secret=SECRET, endpoint=endpoint))
    shown = "".join(traceback.format_exception(refusal.value))
    assert words in shown
    assert KEY not in shown
    assert "hush" not in shown


def test_what_is_stored_about_a_table_has_no_credentials(endpoint):
    source = f"s3://{KEY}:{SECRET}@tables/long.csv"
    assert read(source, product_table=source).understood["product_table"] == "s3://tables/long.csv"


def test_other_file_systems(file):
    assert vectors(read(file(LONG).as_uri())) == VECTORS
    fsspec.filesystem("memory").pipe("/shop/long.csv", LONG.encode())
    assert vectors(read("memory://shop/long.csv")) == VECTORS
    assert_refused("memory://shop/other.csv", "no file")


@pytest.mark.parametrize("source", ["marked", "marked/", "marked/category=*", "marked/*/", "marked/**"])
def test_folder_markers_and_globs_of_folders_read_as_on_disk(endpoint, source):
    client = boto3.client("s3")
    for key in ("marked/", "marked_$folder$", "marked/category=007/", "marked/category=007_$folder$"):
        client.put_object(Bucket="tables", Key=key, Body=b"")
    for name in ("007", "Tea"):
        client.put_object(Bucket="tables", Key=f"marked/category={name}/000_0", Body=LONG.encode())
    catalogue = read(f"s3://tables/{source}")
    assert {name: vectors(catalogue, name) for name in catalogue.names} == {"007": VECTORS, "Tea": VECTORS}
