"""Uses boto3 as a program would, with nothing but the variables of an AWS route."""

import io
import os

import boto3
from botocore.exceptions import ClientError

s3 = boto3.client("s3")
s3.create_bucket(Bucket="from-boto3")
# This is over the 8 MiB at which boto3 uploads in parts.
data = os.urandom(20 << 20)
s3.upload_fileobj(io.BytesIO(data), "from-boto3", "parts")
copy = io.BytesIO()
s3.download_fileobj("from-boto3", "parts", copy)
print(
    "same", copy.getvalue() == data, s3.head_object(Bucket="from-boto3", Key="parts")["ETag"][-3:]
)

dynamodb = boto3.client("dynamodb")
print("tables", dynamodb.list_tables()["TableNames"])
try:
    boto3.client("iam").create_access_key(UserName="deploy")
except ClientError as error:
    print(error.response["Error"]["Message"])
